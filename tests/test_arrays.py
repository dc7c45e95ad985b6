import numpy as np
import pytest

from undermap.arrays import in_blocks, random_rows


@pytest.mark.parametrize("rows", [0, 1, 100_000, 100_001, 250_000])
def test_work_in_blocks_gives_what_the_whole_does(rows):
    values, shifts = np.random.default_rng(0).normal(size=(rows, 2)), np.arange(rows)
    sizes = []

    def shifted(some, by):
        sizes.append(len(some))
        return some + by[:, None] > 1000

    assert np.array_equal(in_blocks(shifted, values, shifts), values + shifts[:, None] > 1000)
    assert max(sizes) <= 100_000


def test_random_rows_are_spread_evenly_over_every_block():
    rows = random_rows(250_000, 25_000, np.random.default_rng(0))
    assert np.all(np.diff(rows) > 0)
    assert np.bincount(rows // 50_000) == pytest.approx([5000] * 5, rel=0.05)
