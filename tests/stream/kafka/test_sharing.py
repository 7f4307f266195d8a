"""The committer, the group reader and the failure loop, as a service other than the worker uses them."""

import threading
from itertools import count

from kafka.errors import KafkaTimeoutError

from kilocast.stream.kafka.clients import make_admin
from kilocast.stream.kafka.membership import GroupReader, offsets_after
from kilocast.stream.kafka.publisher import Publisher
from kilocast.stream.kafka.reconnect import PassingError, Reconnector
from kilocast.stream.kafka.transactions import Committer, Outgoing
from kilocast.stream.metrics import Health
from tests.stream.kafka.support import broker_settings, create_topic, read_topic


def test_a_copy_loop_that_keeps_failing_copies_each_record_once(broker, prefix, monkeypatch):
    settings, group = broker_settings(broker.address, prefix, partitions=1), f"{prefix}-copy"
    create_topic(settings, "copies", 1)
    values = [b"%d" % number for number in range(9)] + [None]
    with Publisher(settings) as publisher:
        for value in values:
            publisher.send(b"key", value)
    committer, loop = Committer(settings, group), Reconnector(settings, Health(), threading.Event())
    wait, waits, reads = Committer._wait, count(), count()

    def lose_an_answer(*arguments):
        wait(*arguments)
        if next(waits) == 2:
            raise KafkaTimeoutError("no answer")

    def session(clients):
        clients.callback(committer.close)
        committer.connect(clients.enter_context(make_admin(settings)))
        reader = GroupReader(settings, group, [settings.topic("readings")])
        clients.callback(reader.close)
        while sum(reader.lag().values()) or not reader.lag():
            if polled := reader.read(2):
                if next(reads) == 3:
                    raise PassingError("the database is down")
                records = [record for part in polled.values() for record in part]
                copies = [Outgoing(settings.topic("copies"), 0, r.key, r.value) for r in records]
                committer.commit(copies, offsets_after(polled), reader.group)
                loop.note_progress()

    monkeypatch.setattr(Committer, "_wait", lose_an_answer)
    loop.run(session)
    assert [record.value for record in read_topic(broker.address, settings.topic("copies"))] == values
