"""What the benchmarks share: Markdown tables, CPU time and RMS."""

import math
import time

import numpy as np


def row(*cells):
    texts = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells)
    print("|", " | ".join(texts), "|", flush=True)


def heading(*names):
    row(*names)
    row(*["---"] * len(names))


def table(names, rows):
    heading(*names)
    for cells in rows:
        row(*cells)
    print()


def rms(values):
    return math.sqrt(np.mean(np.square(values))) if np.size(values) else math.nan


def timed(work, *arguments):
    """Its result, and the CPU seconds that it took."""
    start_s = time.process_time()
    return work(*arguments), time.process_time() - start_s
