"""From a broker's answer to records, in place of the parts of kafka-python that odd input or a slow link stops."""

from kilocast.stream.kafka.fetching.fetcher import TolerantFetcher
from kilocast.stream.kafka.fetching.slow_links import wait_for_slow_answers

__all__ = ["TolerantFetcher", "wait_for_slow_answers"]
