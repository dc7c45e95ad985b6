"""`make bench`: every job's accuracy, time and memory beside its peer, at two sizes.

python benchmarks/bench.py [JOB...]

Each figure is from a process of its own. A job's time is its whole command's, from the files to the
report, once its libraries and compiled loops are loaded: start-up would flatter the larger size.
"""

import multiprocessing
import os
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
    os.environ.setdefault(name, "1")
sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from peers import PEERS, quietly  # noqa: E402

SIZES = 1, 10


def apart(function, *arguments):
    # A forked process would begin with this one's peak of memory.
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(function, *arguments).result()


def seconds(call):
    """Of the wall clock, and of the CPU."""
    wall_s, cpu_s = time.perf_counter(), time.process_time()
    quietly(call)
    return time.perf_counter() - wall_s, time.process_time() - cpu_s


def whole_job(job, words, warming, folder):
    from undermap.cli import application

    def run():
        application()([job, *map(str, words), "-o", "out"], standalone_mode=False)

    os.chdir(warming)
    quietly(run)
    os.chdir(folder)
    return *seconds(run), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def step(calls, warming, folder, times):
    """Ours and the peer's, in CPU seconds. At the usual size, the best of three."""
    for call in quietly(lambda: calls(warming, 1)):
        quietly(call)
    pair = quietly(lambda: calls(folder, times))
    return [min(seconds(call)[1] for _ in range(3 if times == 1 else 1)) for call in pair]


def rows(job, scratch):
    from jobs import JOBS

    folders, usual_s = {times: scratch / f"{job}-{times}" for times in SIZES}, None
    for times, folder in folders.items():
        folder.mkdir()
        size, words, judge = JOBS[job](folder, times)
        wall_s, cpu_s, peak_mb = apart(whole_job, job, words, folders[1], folder)
        growth, usual_s = f"{cpu_s / usual_s:.1f}" if usual_s else "", usual_s or cpu_s
        compared = []
        for what, peer, aim, calls in PEERS[job]:
            ours_s, theirs_s = apart(step, calls, folders[1], folder, times)
            missed = f" (**aim {aim}**)" if aim and theirs_s < aim * ours_s else ""
            compared.append(f"{what}: {theirs_s / ours_s:.3g} of {peer}{missed}")
        figures = f"{wall_s:.1f}", f"{cpu_s:.1f}", growth, f"{peak_mb:.0f}"
        yield job, size, judge(folder / "out"), *figures, "; ".join(compared)


def main(*jobs):
    names = "Job", "Input", "Accuracy (RMS)", "Seconds", "CPU s", "Growth", "Peak MB"
    print("|", " | ".join(names), "| Times the peer's speed |\n" + "|---" * 8 + "|")
    for job in jobs or PEERS:
        with tempfile.TemporaryDirectory() as scratch:
            for cells in rows(job, Path(scratch)):
                print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
