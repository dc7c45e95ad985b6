"""A bag whose clock was set back while it was recorded, read as if it had not been."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from undermap.io.bags.reader import Bag
from undermap.io.topics import Delivery, Topic
from undermap.timeline import SteadyClock


class SteadyBag(Bag):
    """Every reading of it takes in the leading topics too, so that all find the same steps.

    With `in_order`, a reading is left out unless it is later than the last on its topic.
    """

    def __init__(self, bag: Bag, leaders: Sequence[Topic[Any]], in_order: bool = False) -> None:
        vars(self).update(vars(bag))
        self._leaders, self._in_order = leaders, in_order

    def _decoded(self, topics: Iterable[Topic[Any]]) -> Iterator[tuple[Topic[Any], Any, int]]:
        wanted, clock = list(topics), SteadyClock()
        newest_s: dict[str, float] = {}
        for topic, record, size in super()._decoded(dict.fromkeys([*wanted, *self._leaders])):
            time_s = record.time_s
            if topic.delivery is Delivery.STREAM:
                time_s = clock.read(topic.name, time_s, topic in self._leaders)
                if self._in_order and not time_s > newest_s.get(topic.name, -math.inf):
                    continue
                newest_s[topic.name] = time_s
            if topic in wanted and not math.isnan(time_s):
                is_same = time_s == record.time_s
                yield topic, record if is_same else replace(record, time_s=time_s), size
        if step_s := clock.offsets_s[-1]:
            note = f"The clock was set back by {step_s:.0f} s. Later times are by the old clock."
            self.notes = [*self.notes, note]
