from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from undermap import InputError
from undermap.cart.calibration.echo import find_apex, fit_hyperbola
from undermap.cart.calibration.extrinsics import calibrate_mount
from undermap.sim.mirror_rig.recordings import noisy_points, setup
from undermap.sim.mirror_rig.scene import BOARD, random_scene


def rig(seed=0, **sizes):
    random = np.random.default_rng(seed)
    scene = random_scene(random, **{"balls": 20, "photographs": 4} | sizes)
    return scene, noisy_points(scene, random)


def sigmas_out(scene, seen):
    found = calibrate_mount(seen, setup(scene)).mount
    turn = Rotation.from_matrix(found.rotation @ scene.mount.rotation.T).as_rotvec()
    error = np.r_[found.translation_m - scene.mount.translation_m, turn]
    return error / np.sqrt(np.diag(found.covariance))


def with_balls(seen, change):
    return replace(seen, balls=[replace(ball, **change(ball)) for ball in seen.balls])


def test_the_sigmas_match_the_real_errors():
    errors = np.array([sigmas_out(*rig(seed)) for seed in range(12)])
    assert 0.75 < np.sqrt(np.mean(errors**2)) < 1.25


def test_a_bare_mirror_in_several_poses_serves_too():
    assert np.abs(sigmas_out(*rig(photographs=12, marked=False))).max() < 3


def test_the_error_of_the_intrinsics_is_carried_into_the_sigmas():
    scene, seen = rig()
    off = replace(seen.camera, cy_px=seen.camera.cy_px + 40)
    assert np.abs(sigmas_out(scene, replace(seen, camera=off))).max() > 4
    admitted = replace(off, sigmas_px=(0, 0, 0, 40))
    assert np.abs(sigmas_out(scene, replace(seen, camera=admitted))).max() < 3


def test_a_ball_noted_on_the_wrong_corner_is_left_out():
    scene, seen = rig()
    wrong = replace(seen.balls[0], centre_m=seen.balls[0].centre_m + np.array([0, 0.056, 0]))
    found = calibrate_mount(replace(seen, balls=[wrong, *seen.balls[1:]]), setup(scene))
    assert found.notes == ["ball0 was left out: its echo does not fit its place."]


def test_a_photograph_with_a_hidden_edge_is_left_out():
    scene, seen = rig(photographs=6)
    seen.photographs[2].board_px[:11, 1] += 20
    assert calibrate_mount(seen, setup(scene)).notes[0].startswith("photo2 was left out")


def rows_from_the_far_end(seen):
    far_m = BOARD.corners_m[-1] * [0, 1, 0]
    return with_balls(seen, lambda ball: {"centre_m": ball.centre_m * [1, -1, 1] + far_m})


def columns_from_the_far_end(seen):
    far_m = BOARD.corners_m[-1] * [1, 0, 0]
    return with_balls(seen, lambda ball: {"centre_m": ball.centre_m * [-1, 1, 1] + far_m})


def test_columns_from_the_far_end_of_a_board_that_lies_square_get_a_note_with_the_other_pose():
    scene, seen = rig(9)
    right = calibrate_mount(seen, setup(scene)).mount
    wrong = calibrate_mount(columns_from_the_far_end(seen), setup(scene))
    assert abs(wrong.mount.translation_m[1] - right.translation_m[1]) > 0.02
    (note,) = wrong.notes
    assert "cannot show whether the columns" in note
    assert f"the camera is {right.translation_m[1]:+.3f} m left" in note


def test_the_columns_are_not_blamed_for_rows_from_the_far_end():
    for scene, seen in map(rig, (7, 9)):
        with pytest.raises(InputError, match="do not follow the radar's track"):
            calibrate_mount(rows_from_the_far_end(seen), setup(scene))


def a_wrong_distance(seen):
    first, *rest = seen.photographs
    return replace(seen, photographs=[replace(first, distance_m=0.05), *rest])


def shuffled_places(seen):
    places = iter(seen.balls[::-1])
    return with_balls(seen, lambda _: {"centre_m": next(places).centre_m})


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (rows_from_the_far_end, "do not follow the radar's track"),
        (columns_from_the_far_end, "the columns in balls.csv are counted from the wrong end"),
        (a_wrong_distance, "photo0 least"),
        (shuffled_places, "do not fit the balls' places"),
        (lambda s: replace(s, mirror_board=replace(s.mirror_board, square_m=0.12)), "sizes"),
        (lambda s: with_balls(s, lambda _: {"depth_m": np.nan}), "measure the depth"),
        (lambda s: with_balls(s, lambda b: {"centre_m": b.centre_m * [0, 1, 1]}), "one line"),
        (lambda s: replace(s, balls=s.balls[:5]), "at least 8"),
        (lambda s: replace(s, camera=replace(s.camera, sigmas_px=(200,) * 4)), "camera again"),
    ],
)
def test_what_would_give_a_confident_wrong_mount_is_refused(spoil, cause):
    scene, seen = rig()
    with pytest.raises(InputError, match=cause):
        calibrate_mount(spoil(seen), setup(scene))


def test_an_apex_is_found_despite_wild_points_and_a_wrong_time_zero():
    along_m = np.linspace(0.3, 0.9, 200)
    ranges_m = np.random.default_rng(0).normal(np.hypot(along_m - 0.58, 0.44) - 0.03, 0.001)
    ranges_m[10:30] += 0.05
    apex = fit_hyperbola(along_m, ranges_m)
    assert (apex.distance_m, apex.range_m) == pytest.approx((0.58, 0.41), abs=0.001)


@pytest.mark.parametrize(("at_m", "size", "cause"), [(0.5, 0, "no echo"), (0.02, 1, "both legs")])
def test_a_scan_without_a_whole_hyperbola_gives_no_apex(at_m, size, cause):
    along_m, ranges_m = np.linspace(0, 1, 200), np.linspace(0.15, 1, 80)
    echo = np.exp(-(((ranges_m - np.hypot(along_m - at_m, 0.44)[:, None]) / 0.04) ** 2))
    noise = np.random.default_rng(0).rayleigh(0.01, echo.shape)
    with pytest.raises(InputError, match=cause):
        find_apex(size * echo + noise, along_m, ranges_m, 0.09)
