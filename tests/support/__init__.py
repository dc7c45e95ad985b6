"""What tests share."""

import csv
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

REPOSITORY = Path(__file__).resolve().parents[2]
COMMAND = [sys.executable, "-m", "undermap"]


def shared(relative):
    """A reference file that is kept outside the project. The test skips where it is absent."""
    path = REPOSITORY.parent / "shared" / relative
    if not path.exists():
        pytest.skip(f"the reference data ../shared/{relative} is not on this machine")
    return path


def undermap(*words, status=0, timeout=600):
    """Run the command line as a user would, and check how it exits."""
    done = subprocess.run(
        [*COMMAND, *map(str, words)], capture_output=True, text=True, timeout=timeout, check=False
    )
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done


def refusal(*words):
    """The one line with which bad input is refused."""
    (line,) = undermap(*words, status=2).stderr.splitlines()
    return line


def rows(path):
    """A written table, read without our own reader."""
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def set_back(record, from_s, step_s=3600.0):
    """As stamped by a clock that is set back at some time."""
    return replace(record, time_s=record.time_s - step_s * (record.time_s > from_s))
