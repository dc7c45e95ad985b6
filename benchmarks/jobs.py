"""Each job's whole command on a simulated input: at its usual size, or `times` that.

Each function writes the input to a folder, and gives its size in words, the command, and a judge of
the command's output folder.
"""

import csv

import numpy as np
from scipy.spatial import KDTree
from support import cable as boat
from support import samples

from undermap.io.tum import read_tum
from undermap.sim.cart import CartSimulatorSettings
from undermap.sim.tunnel import TunnelSimulatorSettings


def columns(path, *names):
    with path.open(encoding="utf-8") as file:
        return np.array([[float(row[n] or "nan") for n in names] for row in csv.DictReader(file)])


def rms(values):
    return float(np.sqrt(np.nanmean(np.square(values))))


def matched(true, found, within):
    """Each true place's error, if something was found near it; and a count of what was."""
    apart, nearest = KDTree(found).query(true)
    near = apart < within
    false = len(found) - len(set(nearest[near]))
    return (found[nearest] - true)[near], f"{near.sum()} of {len(true)}, {false} false"


def cable(folder, times):
    log = boat.survey_log(lines=10 * times)
    boat.saved(folder / "log.csv", log)

    def judge(out):
        *degrees, depth_m = columns(out / "crossings.csv", "latitude", "longitude", "depth_m").T
        across_m = boat.FRAME.east_north(*degrees)[np.isfinite(depth_m), 0]
        errors_cm = 100 * rms(across_m), 100 * rms(depth_m - boat.DEPTH_M)
        return "{} fixes: {:.1f} cm across, {:.1f} cm in depth".format(len(across_m), *errors_cm)

    words = ["log.csv", "--tone", boat.TONE_HZ, "--conductivity", 1.07 * boat.SEA]
    return f"{10 * times} lines", words, judge


def radar(folder, times):
    true_m = samples.radar_line(folder / "line.dzt", 4 * times)

    def judge(out):
        errors_m, count = matched(true_m, columns(out / "picks.csv", "distance_m", "depth_m"), 0.2)
        return f"{count}: {100 * rms(errors_m[:, 1]):.1f} cm in depth"

    return f"{1920 * times:,} traces", ["line.dzt"], judge


def utilities(folder, times):
    site = samples.streets(folder / "street", *((1, 1) if times == 1 else (2, times // 2)))
    true_m = np.vstack([run.points_m for run in site.buried])

    def judge(out):
        number, *axes = columns(out / "utilities.csv", "utility", "x", "y", "depth_m").T
        found_m, joined = np.column_stack(axes), np.diff(number) == 0
        dense_m = np.linspace(found_m[:-1][joined], found_m[1:][joined], 50).reshape(-1, 3)
        apart_m = KDTree(dense_m[np.isfinite(dense_m[:, 2])]).query(true_m)[0]
        return f"{np.mean(apart_m < 0.1):.1%} within 10 cm"

    count = len(columns(folder / "street/detections.csv", "x"))
    return f"{count:,} detections", ["street"], judge


def metal(folder, times):
    true_m = np.array([o.position_m for o in samples.lawn(folder / "survey.csv", 400 * times)])

    def judge(out):
        found_m = columns(out / "targets.csv", "x", "y", "depth_m") * [1, 1, -1]
        errors_m, count = matched(true_m, found_m, 0.3)
        return f"{count}: {1000 * rms(np.linalg.norm(errors_m, axis=1)):.1f} mm"

    return f"{400 * times:,} m²", ["survey.csv", "--coil-radius", 0.5], judge


def cart(folder, times):
    settings = CartSimulatorSettings(lines=5 * times, length_m=6, speed_m_per_s=1.5)
    site = samples.cart_folder(folder / "survey", settings)

    def judge(out):
        path = read_tum(out / "trajectory.tum")[0]
        true_m = site.walk.poses.at(path.time_s[-1] - site.latency_s).position_m[0]
        error_m = np.linalg.norm((path.position_m[-1] - true_m)[:2])
        return f"the end is {error_m / site.walk.length_m:.2%} of the path out"

    return f"{site.walk.length_m:.0f} m", ["survey", "--plate-width", 0.3], judge


def tunnel(folder, times):
    drive = {"scale_error": 0.0012, "heading_drift_rad": 0.002, "profile_points": 2000}
    truth = samples.inspections(folder, TunnelSimulatorSettings(length_m=74 * times, **drive))

    def judge(out):
        path = read_tum(out / "trajectory.tum")[0]
        errors_m = np.linalg.norm(path.position_m - truth.at(path.time_s).position_m, axis=1)
        return f"trajectory to {1000 * rms(errors_m):.1f} mm"

    words = ["reference.laz", "survey.laz", "--trajectory", "survey.tum"]
    return f"{74 * times} m, {2.7 * times:.2g} million points a pass", words, judge


JOBS = {job.__name__: job for job in (cable, radar, utilities, metal, cart, tunnel)}
