"""Telling a late or repeated message from a clock that has jumped."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import Enum
from typing import Generic, TypeVar

JUMP_S = 2.0  # after a smaller step back, the stamps soon catch up
_WITNESSES = 3  # stamps in a row that must agree on the new time
_WILD_S = 10.0
_MOST_HELD = 100

R = TypeVar("R")


class Arrival(Enum):
    NEXT = "next"
    LATE = "late"  # or repeated, or with no time
    AFTER_JUMP = "after a jump"  # the stamps before this one were on another clock


class Timeline:
    """The stamps of one stream. One that is wrongly far ahead shows as a jump back after it."""

    def __init__(self) -> None:
        self.newest_s = -math.inf
        self.jumps = 0
        self._witnesses_s: list[float] = []

    def place(self, time_s: float) -> Arrival:
        if self.newest_s < time_s < math.inf:
            self.newest_s, self._witnesses_s = time_s, []
            return Arrival.NEXT
        if -math.inf < time_s < self.newest_s - JUMP_S:
            self._witnesses_s = [*(t for t in self._witnesses_s if t < time_s), time_s]
        if len(self._witnesses_s) < _WITNESSES:
            return Arrival.LATE
        self.newest_s, self._witnesses_s = time_s, []
        self.jumps += 1
        return Arrival.AFTER_JUMP


@dataclass
class _Stream:
    lead_s: float  # over the others, if it has a clock of its own
    newest_s: float
    offset_s: float
    witnesses_s: list[float] = field(default_factory=list)
    pace_s: float = math.inf  # from one stamp to the next
    doubted_s: float = math.nan  # a stamp far ahead, which the next must bear out


class SteadyClock:
    """Carries several streams on across a clock that is set back, and keeps them in step.

    It takes their stamps in the order of arrival. A stream that was silent over the step cannot
    see it, so each takes whichever offset brings it nearest to the others.
    """

    def __init__(self) -> None:
        self.offsets_s = [0.0]  # what to add to a stamp, from each setting of the clock on
        self._now_s = math.nan
        self._streams: dict[str, _Stream] = {}

    def read(self, name: str, stamp_s: float, leads: bool = True) -> float:
        """A stamp on the steady clock, or NaN for a wild one. Only a stream that leads moves it."""
        if not math.isfinite(stamp_s) or (math.isnan(self._now_s) and not leads):
            return stamp_s
        self._now_s = stamp_s if math.isnan(self._now_s) else self._now_s
        own = self._streams.get(name) or self._streams.setdefault(name, self._first(stamp_s))
        if abs(stamp_s + own.offset_s - own.newest_s) > JUMP_S:
            own.offset_s = self._nearest_offset_s(stamp_s - own.lead_s)
        time_s = stamp_s + own.offset_s
        ahead_s = time_s - own.lead_s - self._now_s
        is_wild = min(time_s - own.newest_s, ahead_s) > min(JUMP_S + own.pace_s, _WILD_S)
        if is_wild and not 0 < time_s - own.doubted_s < _WILD_S:
            own.doubted_s = time_s
            return math.nan
        is_behind = max(time_s - own.newest_s, ahead_s) < -JUMP_S
        own.witnesses_s = [*own.witnesses_s, time_s] if leads and is_behind else []
        if len(own.witnesses_s) == _WITNESSES:
            step_s = self._step_s(own)
            own.offset_s, own.witnesses_s = own.offset_s + step_s, []
            self.offsets_s.append(own.offset_s)
            time_s += step_s
        own.pace_s = time_s - own.newest_s if time_s > own.newest_s else own.pace_s
        own.newest_s, own.doubted_s = max(own.newest_s, time_s), math.nan
        self._now_s = max(self._now_s, time_s - own.lead_s) if leads else self._now_s
        return time_s

    def is_before_its_step(self, name: str, stamp_s: float) -> bool:
        """Whether a stream has gone back by a step that no leading stream has shown yet."""
        if not (own := self._streams.get(name)):
            return False
        return stamp_s + self.offsets_s[-1] < own.newest_s - JUMP_S

    def recalled(self, stamp_s: float) -> float:
        """The same for a stamp that is told some time after it was made."""
        times_s = (stamp_s + offset_s for offset_s in self.offsets_s)
        return max((t for t in times_s if t < self._now_s + JUMP_S), default=stamp_s)

    def offset_s(self, name: str) -> float:
        return self._streams[name].offset_s if name in self._streams else 0.0

    def _step_s(self, own: _Stream) -> float:
        """The first witness is taken to have come when it was due, at the stream's own pace."""
        first_s, *_, last_s = sorted(own.witnesses_s)
        due_s = own.newest_s + min((last_s - first_s) / (_WITNESSES - 1), JUMP_S)
        return max(due_s, self._now_s + own.lead_s) - first_s

    def _first(self, stamp_s: float) -> _Stream:
        offset_s = self._nearest_offset_s(stamp_s)
        lead_s = stamp_s + offset_s - self._now_s
        return _Stream(lead_s * (abs(lead_s) > _WILD_S), stamp_s + offset_s, offset_s)

    def _nearest_offset_s(self, stamp_s: float) -> float:
        return min(self.offsets_s, key=lambda offset_s: abs(stamp_s + offset_s - self._now_s))


class Follower(Generic[R]):
    """A stream that does not lead a steady clock, such as a camera's.

    Topics keep no order between them, so it may show a step back before the leaders do. Its records
    are then held until they have, or until a later one shows that these were merely late.
    """

    def __init__(self, name: str) -> None:
        self._name = name
        self._held: deque[tuple[float, R]] = deque()

    def add(self, stamp_s: float, record: R) -> None:
        self._held.append((stamp_s, record))

    def released(self, clock: SteadyClock, at_end: bool = False) -> Iterator[tuple[float, R]]:
        """Each record once, with its time on the clock. Those with wild stamps are left out."""
        held, most = self._held, 0 if at_end else _MOST_HELD
        while held and (len(held) > most or not clock.is_before_its_step(self._name, held[-1][0])):
            stamp_s, record = held.popleft()
            if math.isfinite(time_s := clock.read(self._name, stamp_s, leads=False)):
                yield time_s, record
