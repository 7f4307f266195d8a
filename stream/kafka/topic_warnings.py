"""Finds topics that work, but whose configuration can break the guarantee."""

from collections.abc import Iterator

from kafka import KafkaAdminClient
from kafka.admin import ConfigResource

from kilocast.models.core.calendar import DAY, HOUR
from kilocast.stream.kafka.topics import partition_counts
from kilocast.stream.settings.kafka import KafkaSettings

# A restore reads again up to 26 hours of readings, and the rest is for an outage.
_LEAST_RETENTION = 2 * DAY
# About a day of readings from 10,000 meters.
_LEAST_RETENTION_BYTES = 128 * 2**20


def topic_warnings(admin: KafkaAdminClient, settings: KafkaSettings) -> list[str]:
    """Each names its cure. Of a topic whose configuration this user may not see, only the replicas are judged."""
    topics = [settings.topic(name) for name in partition_counts(admin, settings)]
    if not topics:
        return []
    brokers = len(admin.describe_cluster()["brokers"])
    described = admin.describe_configs(
        [ConfigResource("topic", name) for name in topics], config_filter="all"
    )
    warnings: list[str] = []
    for topic in admin.describe_topics(topics):
        name = topic["name"]
        configs = {key: entry["value"] for key, entry in described["topic"].get(name, {}).items()}
        if name == settings.topic("readings"):
            warnings += _of_retention(name, configs)
        replicas = min(
            (len(partition["replica_nodes"]) for partition in topic["partitions"]), default=brokers
        )
        warnings += _of_replicas(name, configs, replicas, brokers)
    return warnings


def _of_retention(name: str, configs: dict[str, str]) -> Iterator[str]:
    policy = configs.get("cleanup.policy", "delete")
    if "compact" in policy:
        yield (
            f"{name} is compacted, so Kafka keeps only each meter's last reading, and a restore would miss "
            "the others; set its cleanup.policy to delete"
        )
    if "delete" not in policy:
        return
    if 0 <= (seconds := int(configs.get("retention.ms", -1)) / 1000) < _LEAST_RETENTION:
        yield (
            f"{name} has a retention of {seconds / HOUR:.3g} hours, so readings may go while a restore still "
            "needs them; raise its retention.ms to two days plus your longest outage"
        )
    if 0 <= (size := int(configs.get("retention.bytes", -1))) < _LEAST_RETENTION_BYTES:
        yield (
            f"{name} has a retention of {size:,} bytes a partition, so readings may go while a restore still "
            "needs them; raise its retention.bytes to hold two days plus your longest outage"
        )


def _of_replicas(name: str, configs: dict[str, str], replicas: int, brokers: int) -> Iterator[str]:
    loss = "so the loss of one broker can lose what was committed"
    if replicas == 1 < brokers:
        yield (
            f"{name} has one replica on a cluster of {brokers} brokers, {loss}; "
            f"give it {min(brokers, 3)} replicas, with min.insync.replicas=2"
        )
    elif replicas > 1 and configs.get("min.insync.replicas") == "1":
        yield f"{name} has min.insync.replicas=1 with {replicas} replicas, {loss}; set it to 2"
    if replicas > 1 and configs.get("unclean.leader.election.enable") == "true":
        yield f"{name} has unclean.leader.election.enable=true, {loss}; set it to false"
