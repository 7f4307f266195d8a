"""Runs a worker against brokers that are slow, or several, and checks that its output is undisturbed.

    python -m benchmarks.brokers [--part quota] [--part link] [--part cluster] [--model auto] [--seconds 120]

quota:   a producer_byte_rate of 10,000 is put on a worker in the middle of a backlog.
link:    the worker restores and works off a backlog through a proxy of 50 kB/s, with 0.2 s for a round trip.
cluster: three brokers. The warnings about replicas, a state partition with no leader, and the kill of a leader.
"""

import argparse
import logging
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from kilocast.stream.engine import prepare
from kilocast.stream.kafka.clients import make_admin
from kilocast.stream.kafka.topic_warnings import topic_warnings
from tests.stream.kafka.slow_brokers import SlowLink, set_quota
from tests.stream.kafka.support import (
    WorkerThread,
    assert_undisturbed,
    broker_settings,
    create_topic,
    lag,
    launch_broker,
    publish_days,
    work_off,
)

METERS = 8


def report_commits(name, settings, worker, seconds):
    """Fails unless the worker commits in each half of the time, and still has a backlog at its end."""
    began, times = time.monotonic(), []
    with make_admin(settings) as admin:
        left = at_first = lag(admin, settings.topic_prefix)
        while (now := time.monotonic() - began) < seconds:
            assert worker.is_alive(), worker.error
            if left != (left := lag(admin, settings.topic_prefix)):
                times.append(now)
            time.sleep(0.25)
    print(
        f"{name}: {len(times)} commits of {at_first - left:,} records in {seconds} s, the longest wait "
        f"{np.diff([0, *times, seconds]).max():.0f} s; {worker.stats.failed_commits} failed",
        flush=True,
    )
    assert left > 0, "it was not held back"
    assert {time > seconds / 2 for time in times} == {False, True}, "it stood still"


def under_a_quota(settings, seconds):
    publish_days(settings, 0, 14, METERS)
    with (
        make_admin(settings) as admin,
        WorkerThread(settings.changed(client_options={"client_id": "slow"})) as worker,
    ):
        worker.wait_for(
            lambda: sum(e.next_offset for e in list(worker.stats.engines.values())) > 2_000, "speed"
        )
        set_quota(admin, "slow", "producer_byte_rate", 10_000)
        report_commits("quota", settings, worker, seconds)
        set_quota(admin, "slow", "producer_byte_rate", None)
        worker.drain(settings)
    assert_undisturbed(settings)


def on_a_slow_link(settings, seconds):
    publish_days(settings, 0, 0.5, METERS)
    work_off(settings)
    publish_days(settings, 0.5, 14, METERS)
    with (
        SlowLink(settings.bootstrap_servers, rate=50_000, delay=0.1) as link,
        WorkerThread(settings.changed(client_options={"proxy_url": link.url})) as worker,
    ):
        worker.wait_for(lambda: worker.stats.engines, "the first restore")
        report_commits("link", settings, worker, seconds)
        link.rate, link.delay = 10**8, 0
        worker.drain(settings)
    assert_undisturbed(settings)


def on_a_cluster(folder, model):
    internal = {f"{name}.replication.factor": 3 for name in ("offsets.topic", "transaction.state.log")}
    with ExitStack() as running:
        brokers = []
        for name in "abc":
            brokers.append(launch_broker(folder / name, properties=internal, joins=next(iter(brokers), None)))
            running.callback(brokers[-1].kill)
            brokers[-1].start()
        for check in (warns_of_replicas, goes_on_without_a_broker):
            check(broker_settings(brokers[0].address, check.__name__, model=model, partitions=3), brokers)


def warns_of_replicas(settings, _):
    create_topic(settings, "readings", 3)
    create_topic(settings, "forecasts", 3, replicas=3)
    create_topic(settings, "alerts", 3, {"min.insync.replicas": "2"}, replicas=3)
    with make_admin(settings) as admin:
        one, three = sorted(topic_warnings(admin, settings), reverse=True)
    assert "readings has one replica on a cluster of 3" in one
    assert "forecasts has min.insync.replicas=1" in three
    print("cluster: one replica, and one in sync of three, are warned of", flush=True)


def goes_on_without_a_broker(settings, brokers):
    """Only the first partition of the state lives on the last broker alone."""
    settings = settings.changed(replication_factor=3)
    state = {"assignments": {0: [3], 1: [1], 2: [2]}, "configs": {"cleanup.policy": "compact"}}
    with make_admin(settings) as admin:
        admin.create_topics({settings.topic("state"): state}, wait_for_metadata=True)
    publish_days(settings, 0, 1, METERS)
    work_off(settings)
    publish_days(settings, 1, 2, METERS)
    brokers[2].kill()
    with WorkerThread(settings) as worker:
        worker.wait_for(lambda: worker.stats.lag == {1: 0, 2: 0}, "the partitions that have a leader")
        brokers[2].start()
        worker.drain(settings)
        print("cluster: a state partition with no leader held up no other", flush=True)
        publish_days(settings, 2, 6, METERS)
        brokers[1].kill()
        brokers[1].start()
        worker.drain(settings)
    assert_undisturbed(settings)
    print("cluster: a broker was killed under a running worker")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--part", action="append", choices=["quota", "link", "cluster"], help="default: all")
    parser.add_argument("--model", default="auto")
    parser.add_argument("--seconds", type=int, default=120, help="for which a slow worker is watched")
    arguments = parser.parse_args()
    logging.basicConfig(format="  the worker says: %(message)s")
    for part in arguments.part or ["quota", "link", "cluster"]:
        with tempfile.TemporaryDirectory() as folder:
            if part == "cluster":
                on_a_cluster(Path(folder), arguments.model)
                continue
            with launch_broker(Path(folder)) as broker:
                settings = broker_settings(broker.address, part, model=arguments.model, partitions=3)
                prepare(settings)
                (under_a_quota if part == "quota" else on_a_slow_link)(settings, arguments.seconds)
    print("Every output is that of an undisturbed engine.")


if __name__ == "__main__":
    main()
