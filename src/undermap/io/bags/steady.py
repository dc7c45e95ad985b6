"""A bag whose clock was set back while it was recorded, read as if it had not been."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from undermap.io.bags.reader import Bag
from undermap.io.topics import Delivery, Topic
from undermap.timeline import SteadyClock


class SteadyBag(Bag):
    """Every reading of it takes in the leading topics too, so that all find the same steps."""

    def __init__(self, bag: Bag, leaders: Sequence[Topic[Any]]) -> None:
        vars(self).update(vars(bag))
        self.steps_s: list[float] = []
        self._leaders = leaders

    def _decoded(self, topics: Iterable[Topic[Any]]) -> Iterator[tuple[Topic[Any], Any, int]]:
        wanted, clock = list(topics), SteadyClock()
        for topic, record, size in super()._decoded(dict.fromkeys([*wanted, *self._leaders])):
            time_s = record.time_s
            if topic.delivery is Delivery.STREAM:
                time_s = clock.read(topic.name, time_s, topic in self._leaders)
            if topic in wanted and not math.isnan(time_s):
                is_same = time_s == record.time_s
                yield topic, record if is_same else replace(record, time_s=time_s), size
        self.steps_s = clock.offsets_s[1:]
