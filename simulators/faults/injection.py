"""Decides when and where each fault strikes, and passes the feed through those that have."""

import logging
import math
import random
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import orjson

from kilocast.models.core.calendar import DAY
from kilocast.simulators.faults.effects import Episode, Message
from kilocast.simulators.faults.kinds import FOR_GOOD, KINDS
from kilocast.simulators.faults.request import Fault
from kilocast.simulators.feed import Delivery

logger = logging.getLogger(__name__)

# Days into the feed, so that the models have something to lose; and days from one strike to the next.
_FIRST_STRIKE = (2, 5)
_NEXT_STRIKE = (20, 40)
# A fault this long is a change, beside which others may strike.
_LASTING = 7 * DAY


def inject(deliveries: Iterable[Delivery], faults: Sequence[Fault], seed: int = 0) -> Iterator[Delivery]:
    """A clean feed with `faults` in it. The same feed, faults and seed give the same result."""
    return _Injector(faults, seed).run(deliveries) if faults else iter(deliveries)


@dataclass
class _Plan:
    fault: Fault
    due: float  # In seconds of feed.
    has_struck: bool = False

    @property
    def seconds(self) -> float:
        return self.fault.seconds or KINDS[self.fault.kind].seconds


@dataclass
class _Victim:
    """What is under way on one meter."""

    episodes: list[tuple[_Plan, Episode]] = field(default_factory=list)
    held: list[Delivery] = field(default_factory=list)
    key: bytes | None = None

    @property
    def _holds_its_own(self) -> bool:
        return any(delivery.key == self.key for delivery in self.held)

    @property
    def is_busy(self) -> bool:
        return self._holds_its_own or any(plan.seconds < _LASTING for plan, _ in self.episodes)

    @property
    def drops_ahead(self) -> bool:
        return any(KINDS[plan.fault.kind].drops_ahead for plan, _ in self.episodes)

    def age_episodes(self, reading: Message) -> None:
        for _, episode in self.episodes:
            age = (reading.stamp - episode.first.stamp).total_seconds()
            episode.step = min(episode.step or math.inf, age - episode.age)
            episode.age = age
        self.episodes = [(plan, episode) for plan, episode in self.episodes if episode.age < plan.seconds]

    def pass_on(self, reading: Message, time: float) -> Iterator[Delivery]:
        messages = [reading]
        # A twin copies its meter as the older faults left it, and the newer ones leave the twin alone.
        for plan, episode in self.episodes:
            own = [
                message for message in messages if message.fields["meter_id"] == reading.fields["meter_id"]
            ]
            twins = [message for message in messages if message not in own]
            messages = [sent for message in own for sent in KINDS[plan.fault.kind].effect(message, episode)]
            messages += twins
            episode.count += len(own)
        for message in messages:
            self.held.append(Delivery(time + message.delay, message.key, message.encoded()))
        yield from self.release(time, time)

    def release(self, due: float, now: float) -> Iterator[Delivery]:
        released = sorted((one for one in self.held if one.time <= due), key=lambda one: one.time)
        self.held = [delivery for delivery in self.held if delivery.time > due]
        yield from (delivery._replace(time=now) for delivery in released)


class _Injector:
    def __init__(self, faults: Sequence[Fault], seed: int) -> None:
        self._chance = random.Random(seed)
        self._plans = [
            _Plan(fault, DAY * self._chance.uniform(*_FIRST_STRIKE) if fault.at is None else 0)
            for fault in faults
        ]
        self._next_due = 0.0
        self._victims: dict[str, _Victim] = {}
        # Only steps forward count, since a file may give one meter after another.
        self._elapsed = 0.0
        self._now = math.inf

    def run(self, deliveries: Iterable[Delivery]) -> Iterator[Delivery]:
        for delivery in deliveries:
            fields = orjson.loads(delivery.value or b"{}")
            if "value" in fields:
                yield from self._pass_reading(delivery, Message(delivery.key, fields))
            elif not self._victims.get(fields.get("meter_id"), _Victim()).drops_ahead:
                yield delivery
        for victim in self._victims.values():
            yield from victim.release(math.inf, self._now)
        if missed := [plan.fault.kind for plan in self._plans if not plan.has_struck]:
            logger.warning(
                "the feed ended before these faults found their meter or time: %s", ", ".join(missed)
            )

    def _pass_reading(self, delivery: Delivery, reading: Message) -> Iterable[Delivery]:
        self._elapsed += max(0, delivery.time - self._now)
        self._now = delivery.time
        if (victim := self._victims.get(reading.fields["meter_id"])) is None:
            victim = self._victims[reading.fields["meter_id"]] = _Victim(key=delivery.key)
        if victim.episodes:
            victim.age_episodes(reading)
        if self._elapsed >= self._next_due:
            for plan in self._plans:
                if self._elapsed >= plan.due and self._fits(plan.fault, reading, victim):
                    self._strike(plan, reading, victim)
            self._next_due = min(plan.due for plan in self._plans)
        return victim.pass_on(reading, delivery.time) if victim.episodes or victim.held else [delivery]

    def _fits(self, fault: Fault, reading: Message, victim: _Victim) -> bool:
        if fault.meter_id not in (None, reading.fields["meter_id"]):
            return False
        if fault.at is not None:
            return reading.stamp.timestamp() >= fault.at
        # One passing fault at a time on a meter, or a gap would hide a spike.
        return not victim.is_busy and bool(fault.meter_id or self._chance.random() < 1 / len(self._victims))

    def _strike(self, plan: _Plan, reading: Message, victim: _Victim) -> None:
        victim.episodes.append((plan, Episode(reading, self._chance)))
        is_once = plan.fault.at is not None or plan.seconds == FOR_GOOD
        plan.due = (
            math.inf if is_once else self._elapsed + plan.seconds + DAY * self._chance.uniform(*_NEXT_STRIKE)
        )
        plan.has_struck = True
        logger.info("fault %s strikes %r at %s", plan.fault.kind, reading.fields["meter_id"], reading.stamp)
