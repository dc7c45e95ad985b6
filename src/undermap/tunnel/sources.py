"""Opening the two inspections, whether they are files or bags."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from pyproj import CRS

from undermap.errors import InputError
from undermap.geo.trajectory import Trajectory
from undermap.io.bags import Bag, is_bag
from undermap.io.clouds import Chunk, Cloud, open_cloud
from undermap.io.tum import read_tum
from undermap.tunnel.bag_cloud import BagCloud, recorded_path, topic_in
from undermap.tunnel.settings import TunnelSettings
from undermap.tunnel.topics import ODOMETRY


def open_inspection(
    file: Path, settings: TunnelSettings, path: Trajectory | None = None
) -> tuple[Cloud, Trajectory | None]:
    """A bag may hold its own trajectory."""
    if not (file.exists() and is_bag(file)):
        cloud = open_cloud(file)
        if cloud.crs and not _is_metric(cloud.crs):
            raise InputError(f"its CRS, {cloud.crs.name}, is not in metres; reproject it", file)
        return cloud, path
    bag = Bag(file)
    if not path and (topic := topic_in(bag, ODOMETRY, settings.odometry_topic, "odometry_topic")):
        bag, path = recorded_path(bag, topic)
    return BagCloud(bag, path, settings), path


def open_inspections(
    reference: Path, survey: Path, trajectory: Path | None, settings: TunnelSettings
) -> tuple[Cloud, Cloud, Trajectory | None]:
    path, notes = read_tum(trajectory) if trajectory else (None, [])
    as_recorded = settings.model_copy(update={"clock": "synchronised", "clock_offset_s": 0.0})
    before, _ = open_inspection(reference, as_recorded)
    after, path = open_inspection(survey, settings, path)
    after.notes += notes
    if before.crs and after.crs and not _is_same(before.crs, after.crs):
        cause = f"its CRS is {after.crs.name}, but the reference's is {before.crs.name}"
        raise InputError(cause, survey)
    return before, after, path


def _is_metric(crs: CRS) -> bool:
    in_metres = all(axis.unit_conversion_factor == 1 for axis in crs.axis_info)
    return in_metres and not (crs.is_geographic or crs.is_geocentric)


def _is_same(first: CRS, second: CRS) -> bool:
    """In plan. Heights on another datum are a shift, which the alignment takes up or refuses."""
    first, second = first.to_2d(), second.to_2d()
    is_same_code = first.to_epsg() is not None and first.to_epsg() == second.to_epsg()
    return is_same_code or first.equals(second, ignore_axis_order=True)


def ahead_of_use(chunks: Iterator[Chunk]) -> Iterator[Chunk]:
    """Each chunk is made on a second core while the one before it is used."""
    with ThreadPoolExecutor(1) as worker:
        coming = worker.submit(next, chunks, None)
        while (chunk := coming.result()) is not None:
            coming = worker.submit(next, chunks, None)
            yield chunk
