"""The spans of one tunnel's clouds, on a real dask cluster."""

from distributed import Client, get_task_stream
from support import rows, undermap
from support.cluster import Cluster
from support.tunnel import RINGS, inspection

from undermap.io.clouds.las_writer import write_laz


def test_one_tunnel_is_shared_among_workers_and_gives_what_a_single_run_does(tmp_path):
    files = tmp_path / "a.laz", tmp_path / "b.laz"
    for file, later in zip(files, (False, True), strict=True):
        write_laz(file, inspection(later, **RINGS)[1].chunks())
    with Cluster(tmp_path) as cluster, Client(cluster.address) as client:
        for _ in range(2):
            cluster.add_worker()
        with get_task_stream(client) as tasks:
            assert cluster.batch("tunnel", *files, "-o", "out").wait(300) == 0
    assert sum("sums" in task["key"] for task in tasks.data) == 2
    undermap("tunnel", *files, "-o", tmp_path / "single")
    for name in ("patches.csv", "joints.csv", "change.csv"):
        assert rows(tmp_path / "out/b" / name) == rows(tmp_path / "single" / name)
