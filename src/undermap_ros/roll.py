"""Which of a run's nodes on this machine are up.

Each holds a lock on a file of its own, which the kernel frees the moment that the process ends.
DDS takes many seconds to notice a dead peer, and a heartbeat is as late on a busy computer.
"""

from pathlib import Path
from typing import IO


def is_simulator(node: str) -> bool:
    return node.endswith("_simulator")


class Roll:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._held: IO[str] | None = None

    def join(self, node: str) -> None:
        """Stand as up until this process ends."""
        import fcntl

        if not self._held:
            self._held = self._path(node).open("a")
            fcntl.flock(self._held, fcntl.LOCK_EX)

    @property
    def is_joined_here(self) -> bool:
        return self._held is not None

    def has_joined(self, node: str) -> bool:
        return self._path(node).exists()

    def is_up(self, node: str) -> bool:
        return self.has_joined(node) and not self.is_down(node)

    def is_down(self, node: str) -> bool:
        """Whether a node was up, and is not now."""
        import fcntl

        try:
            with self._path(node).open() as file:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except (BlockingIOError, FileNotFoundError):
            return False
        return True

    def _path(self, node: str) -> Path:
        return self._folder / f"{node}.up"
