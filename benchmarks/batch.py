"""A batch of cable logs on one and on two single-threaded workers, and with a worker killed.

python benchmarks/batch.py [FILES]
"""

import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.cable import TONE_HZ, saved, survey_log
from support.cluster import Cluster


def timed(folder, logs, name, workers, kills=False):
    """The seconds that the command took, and each log's crossings."""
    with Cluster(folder) as cluster:
        first, *_ = [cluster.add_worker() for _ in range(workers)]
        start_s = time.perf_counter()
        batch = cluster.batch("cable", *logs, "--tone", TONE_HZ, "-o", name)
        if kills:
            while len(list(folder.glob(f"{name}/*/batch.json"))) < len(logs) // 2:
                time.sleep(0.1)
            cluster.kill_when_busy(first, batch)
        assert batch.wait() == 0
        took_s = time.perf_counter() - start_s
    return took_s, [(folder / name / log.stem / "crossings.csv").read_bytes() for log in logs]


def main(files=10):
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        logs = [saved(folder / f"day{n}.csv", survey_log(10, seed=n)) for n in range(int(files))]
        runs = {
            "One": timed(folder, logs, "one", 1),
            "Two": timed(folder, logs, "two", 2),
            "Two, and one is killed half way": timed(folder, logs, "killed", 2, kills=True),
        }
    one_s, results = runs["One"]
    print("| Workers | Seconds | Times as fast | Results the same |\n|---|---|---|---|")
    for name, (took_s, own) in runs.items():
        same = sum(a == b for a, b in zip(own, results, strict=True))
        print(f"| {name} | {took_s:.1f} | {one_s / took_s:.2f} | {same} of {len(logs)} |")


if __name__ == "__main__":
    main(*sys.argv[1:])
