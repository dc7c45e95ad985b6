import os
import subprocess
import sys

from undermap import progress

# It goes on once it has been seen, so the test does not depend on time.
PROGRAM = """
import sys
from undermap import progress
from undermap.cli.ticker import ticking

with ticking():
    for step in progress.counted("sorting", range(4)):
        if step == 1:
            sys.stdin.readline()
            print("found")
"""


def test_a_terminal_shows_progress_and_has_it_erased_before_a_result():
    screen, terminal = os.openpty()
    command = [sys.executable, "-c", PROGRAM]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=terminal, stderr=terminal) as run:
        os.close(terminal)
        shown = b""
        while b"s: sorting [#####---------------] 25%\r" not in shown:
            shown += os.read(screen, 1000)
        run.stdin.close()
        while b"found" not in shown:
            shown += os.read(screen, 1000)
    os.close(screen)
    *_, drawn, erased, _ = shown.partition(b"found")[0].split(b"\r")
    assert erased == b" " * len(drawn)


def test_a_stage_ends_with_its_loop_even_if_that_is_left_early():
    for _ in progress.counted("files", iter("ab")):
        with progress.stage("reading"):
            assert str(progress.current()) == "reading"
        assert str(progress.current()) == "files"
        break
    assert progress.current() is None
