"""A run's processes: started in order, started again when they die, and stopped in order."""

import signal
import subprocess
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import TypeAlias

from undermap.errors import InputError, UndermapError
from undermap_ros.exits import GAVE_UP, REFUSED
from undermap_ros.roll import Roll, is_simulator

Process: TypeAlias = "subprocess.Popen[bytes]"

STOP_S = 600.0  # a node may have a whole survey to refine
_MAX_RESTARTS, _WITHIN_S = 3, 60.0


class Restarts:
    """Which of the nodes that die are started again."""

    def __init__(self) -> None:
        self._times_s: defaultdict[str, list[float]] = defaultdict(list)

    def grant(self, node: str, code: int) -> bool:
        """A simulator is not, as its world would begin anew."""
        recent = [at_s for at_s in self._times_s[node] if at_s > time.monotonic() - _WITHIN_S]
        lasting = code in (REFUSED, GAVE_UP) or is_simulator(node)
        if lasting or len(recent) >= _MAX_RESTARTS:
            return False
        print(f"[{node}] {_death(code)}; starting it again", flush=True)
        self._times_s[node].append(time.monotonic())
        return True

    def notes(self) -> list[str]:
        return [
            f"{node} failed and was started again"
            + (f", {len(times_s)} times." if len(times_s) > 1 else ".")
            for node, times_s in self._times_s.items()
            if times_s
        ]


class Crew:
    def __init__(self, start: Callable[[str], Process], roll: Roll) -> None:
        self._start, self._roll = start, roll
        self._processes: dict[str, Process] = {}
        self.restarts = Restarts()

    def start(self, nodes: Iterable[str]) -> None:
        for node in nodes:
            self._processes[node] = self._start(node)

    def tend(self) -> UndermapError | None:
        """Start again whatever has died, or give the failure that ends the run."""
        for node, process in self._processes.items():
            if code := process.poll():
                if not self.restarts.grant(node, code):
                    return failure_of(node, code)
                self._processes[node] = self._start(node)
        return None

    def have_ended(self, nodes: Sequence[str]) -> bool:
        return bool(nodes) and all(self._processes[node].poll() == 0 for node in nodes)

    def stop(self, hurry: Callable[[], bool]) -> None:
        """Upstream first, so that each node has all its input."""
        for node, process in self._processes.items():
            deadline_s, told = time.monotonic() + STOP_S, False
            while process.poll() is None and not hurry() and time.monotonic() < deadline_s:
                # One that is on its way back has its results to publish, so it is let arrive.
                if not (told or self._roll.is_down(node)):
                    process.terminate()
                    told = True
                time.sleep(0.02)
            process.kill()
            process.wait()

    def failure(self) -> UndermapError | None:
        # A node that is stopped while still importing dies of the signal, which is no fault.
        codes = ((node, process.poll()) for node, process in self._processes.items())
        return next(
            (failure_of(n, code) for n, code in codes if code and code != -signal.SIGTERM), None
        )


def _death(code: int) -> str:
    return f"was killed by signal {-code}" if code < 0 else f"failed with exit status {code}"


def failure_of(node: str, code: int) -> UndermapError:
    if code == REFUSED:
        return InputError(f"{node} refused its input, as it says above")
    return UndermapError(
        f"{node} {'gave up, as it says above' if code == GAVE_UP else _death(code)}"
    )
