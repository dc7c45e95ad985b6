"""Damages sound files at random, and holds that each is then read or refused.

The tests run a few seeds. For a long run, from the tests folder:
python -m support.fuzzing CPU_SECONDS [PARSER...]
"""

import itertools
import random
import re
import resource
import shutil
import sys
import tempfile
import time
import traceback
import warnings
from pathlib import Path

from support.parsers import PARSERS
from undermap import InputError

_WORDS = [
    *b"nan inf -inf 1e308 -1e308 1e-320 0 -1 1 60 90 360 65536 4294967296 \x00 \xff".split(),
    *b"\" ' , ; : . - * $ # & ! ? % [ ] { } ( ) = < > null true 2025-13-45 24:00:60 0x1F".split(),
    *(b"", b" ", b"\t", b"\r", b"\n", b"9" * 30, b"9" * 5000, b"[" * 2000, "²٣°\ufeff".encode()),
]
_INTEGERS = [
    b"\0" * 8,
    b"\xff" * 8,
    b"\xff\xff\xff\x7f" * 2,
    b"\x7f\xff\xff\xff" * 2,
    b"\1\0\0\0" * 2,
]
_FLOATS = [b"\0\0\xc0\x7f", b"\0\0\x80\x7f", b"\xff\xff\x7f\x7f", b"\0\0\0\0\0\0\xf8\x7f"]
_SLOW_S = 5.0
_MEMORY_BYTES = 3_000_000_000


def damaged(data, rng):
    for _ in range(rng.choice((1, 1, 2, 4))):
        # Most of what a parser decides on is near the start of a file, or of SEG-Y's headers.
        start, end = rng.choice(((0, 64), (0, 400), (3200, 3840), (0, len(data)), (0, len(data))))
        at = min(rng.randint(start, end), rng.randint(0, len(data)) if end > len(data) else end)
        size = rng.choice((1, 2, 4, 8))
        word = re.compile(rb"[\w.+-]+").search(data, at)
        kind = rng.randrange(8)
        if kind < 3 and word:
            data = data[: word.start()] + rng.choice(_WORDS) + data[word.end() :]
        elif kind < 5:
            new = rng.choice(
                (rng.randbytes(size), rng.choice(_INTEGERS)[:size], rng.choice(_FLOATS))
            )
            data = data[:at] + new + data[at + len(new) :]
        elif kind == 5:
            data = data[:at] + rng.choice((b"", data[at + size**2 :]))
        else:
            other = rng.randint(0, len(data))
            data = (
                data[:at] + rng.choice((rng.choice(_WORDS), data[other : other + 80])) + data[at:]
            )
    return data


class Target:
    def __init__(self, name, folder):
        self._read, self._folder = PARSERS[name](folder), folder
        self._sound = {
            path: path.read_bytes() for path in sorted(folder.rglob("*")) if path.is_file()
        }
        self._read(None)

    def tried(self, seed):
        """Whether the damaged file was read. Any exception but a refusal is a fault."""
        rng = random.Random(seed)
        path = rng.choice(list(self._sound))
        self._write(path, damaged(self._sound[path], rng))
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error", RuntimeWarning)
                self._read(path)
        except InputError:
            return False
        finally:
            self._write(path, self._sound[path])
        return True

    def _write(self, path, data):
        path.unlink()  # it may still be mapped
        path.write_bytes(data)


def fuzz(name, duration_s, first_seed):
    folder = Path(tempfile.mkdtemp())
    target, faults, read = Target(name, folder), set(), 0
    first_cpu_s = time.process_time()
    for count in itertools.count():
        if (start_s := time.process_time()) > first_cpu_s + duration_s:
            break
        try:
            read += target.tried(first_seed + count)
            if time.process_time() - start_s > _SLOW_S:
                raise TimeoutError("slow")
        except KeyboardInterrupt:
            break
        except BaseException as error:  # a panic in Rust is no Exception
            place = traceback.extract_tb(error.__traceback__)[-1]
            if (key := (type(error), place.filename, place.lineno)) not in faults:
                faults.add(key)
                where = f"{Path(place.filename).name}:{place.lineno}"
                print(f"{name}, seed {first_seed + count}, {where}: {error!r:.200}", flush=True)
    shutil.rmtree(folder)
    cpu_s = time.process_time() - first_cpu_s
    print(
        f"{name}: {count} files in {cpu_s:.0f} s of CPU, {read} read, {len(faults)} faults",
        flush=True,
    )


if __name__ == "__main__":
    resource.setrlimit(resource.RLIMIT_AS, (_MEMORY_BYTES, _MEMORY_BYTES))
    for parser in sys.argv[2:] or PARSERS:
        fuzz(parser, float(sys.argv[1]), random.randrange(10**9))
