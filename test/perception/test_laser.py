"""Hitch angles and the vehicle's own returns, against a laser that shares no code with them."""

import cmath
import io
import math
import pickle

import numpy as np
import pytest

from harness.laser_runs import LaserRun, column, model_of, summary
from harness.laser_stand_in import Scanner, box, person, post
from ntrailer_ros.common.errors import NtrailerError
from ntrailer_ros.estimation.filtering.config import FilterConfig
from ntrailer_ros.estimation.online import OnlineEstimator
from ntrailer_ros.model.model import derive
from ntrailer_ros.perception.laser import Laser, follow_state
from ntrailer_ros.perception.offset import MatchedPose, RollingOffset, fused
from ntrailer_ros.perception.scan import Estimate, Scan
from ntrailer_ros.perception.unit_geometry import UnitGeometry
from ntrailer_ros.simulation.laser import SimulatedLaser
from ntrailer_ros.vehicle.reading import load_vehicle

REAR = Scanner(-0.25)
CORNER = Scanner(-0.3, 0.45, 2.3, upside_down=True, view=math.radians(270))


def tugger(kind, *scanners, angle=0.0, seed=100):
    return LaserRun("tugger_train", kind, *scanners or [REAR], angles=[angle], seed=seed)


def beside_cart(run, outline):
    x, y, yaw = run.plant.true.poses[1]
    return outline * np.exp(1j * yaw) + complex(x, y)


def assert_honest(records, share=0.9, rms=1.0, hitch=0):
    measured, error, _, within_two = summary(records, hitch)
    assert measured >= share and error < rms and within_two >= 0.9


def is_silent(records, hitch=0):
    return np.isnan(column(records, "errors", hitch)).all()


@pytest.mark.parametrize(
    ("kind", "scanner", "rms"),
    [("box and drawbar", REAR, 0.5), ("legs", CORNER, 1.0), ("overhanging load", REAR, 1.0)],
)
def test_the_angle_is_measured_out_to_sixty_degrees_and_the_cart_is_removed(kind, scanner, rms):
    records = tugger(kind, scanner, angle=-0.5).exercise()
    assert np.abs(column(records, "angles")).max() > math.radians(60)
    assert_honest(records, 0.98, rms)
    assert np.mean([record.own_kept for record in records]) < 0.02
    assert np.mean([record.others_removed for record in records]) < 4


@pytest.mark.parametrize("kind", ["box", "legs", "cage"])
def test_an_unknown_angle_is_found_at_rest_with_a_wall_behind_and_a_person_beside(kind):
    run = tugger(kind, angle=0.8)
    run.world = beside_cart(run, np.vstack([box(-0.7, -0.6, -4, 4), person(0, 0.8)]))
    assert_honest(run.stand(2.5)[-10:])


def test_a_wall_is_not_taken_for_a_cart_that_is_below_the_laser():
    run = tugger("nothing")
    run.world = box(-9, 9, 0.7, 0.8)  # as far from the hitch as the cart's front is
    assert is_silent(run.stand(2) + run.drive(3))
    assert run.statuses == {"first": "is not in view."}


@pytest.mark.parametrize("escort", [person(0.5, 0.65), box(-5, 5, 0.53, 0.6)])
def test_what_keeps_beside_the_cart_is_neither_learnt_nor_removed(escort):
    run = tugger("legs")
    run.drive(2)
    kept = run.drive(3, each=lambda: setattr(run, "world", beside_cart(run, escort)))
    # Two beams beside each edge of four legs may go.
    assert max(record.others_removed for record in kept) <= 16
    run.world = box(-50, 50, -50, 50)
    assert_honest(kept + run.drive(-2, lambda share: 0.5 * share), rms=0.5)


def test_a_hidden_cart_is_not_measured_and_is_found_again():
    run = tugger("box", angle=0.3)
    run.stand(2)
    run.outlines[0] = post(-0.33, 0, 0.1)
    assert is_silent(run.drive(-0.5))
    run.outlines[0] = run.outlines[0][:0]
    assert_honest(run.stand(1.5)[-5:])


def test_a_load_that_is_turned_at_rest_is_not_taken_for_a_turn_of_the_cart():
    run = tugger("askew load")
    assert_honest(run.drive(5)[-10:])
    run.stand(1)
    run.outlines[1] = run.outlines[1] * np.exp(0.2j)
    assert is_silent(run.stand(2))
    assert_honest(run.drive(3)[-20:])


def test_a_cart_that_is_pushed_at_rest_is_found_where_it_stops():
    run = tugger("box")
    run.stand(2)
    run.stand(1, each=lambda: run.swing(0.04))
    assert_honest(run.stand(3)[-5:])


def test_a_cart_that_may_have_been_pushed_loses_its_certainty():
    run = tugger("askew load")
    run.drive(5)
    run.stand(1)
    run.stand(0.5, each=lambda: run.swing(0.015))
    last = run.stand(1)[-1]
    assert math.radians(3) < abs(last.filter_errors[0]) < 2 * last.filter_deviations[0]


@pytest.mark.parametrize("change", [lambda load: load - 0.015, lambda load: load * cmath.exp(0.1j)])
def test_a_small_carts_load_that_shifts_within_the_noise_gives_no_wrong_angle(change):
    run = LaserRun("trailer_robot", "overhanging load", Scanner(0.05), angles=[0.0], seed=101)
    run.drive(4)
    assert not np.isnan(column(run.stand(3), "errors")).all()
    run.outlines[1] = change(run.outlines[1])
    records = run.stand(3)[3:]
    assert is_silent(records[:8])
    assert not (np.abs(column(records, "errors")) > 3 * column(records, "deviations")).any()


@pytest.mark.parametrize(("turn", "seed"), [(-0.045, 502), (-0.065, 506), (0.07, 507)])
def test_a_small_box_that_is_put_askew_at_rest_is_not_trusted_by_its_front(turn, seed):
    run = LaserRun("trailer_robot", "box", Scanner(0.05), angles=[0.0], seed=seed)
    run.drive(2.5)
    run.stand(2.5)
    run.outlines[1] = run.outlines[1] * cmath.exp(1j * turn)
    assert summary(run.stand(4)[-20:], prefix="filter_")[3] == 1
    assert not is_silent(run.drive(4)[-10:])


@pytest.mark.parametrize(
    ("vehicle", "kind", "scanner", "seed"),
    [
        ("semi", "box with a round nose", Scanner(3.9, -0.9, 3.0, view=math.radians(200)), 7023),
        ("trailer_robot", "open-fronted cage", Scanner(0.12, 0.04, 0.5, True), 7051),
    ],
)
def test_an_outline_that_shows_the_angle_poorly_has_a_deviation_to_match(
    vehicle, kind, scanner, seed
):
    records = LaserRun(vehicle, kind, scanner, angles=[0.0], seed=seed).exercise()
    assert summary(records)[0] > 0.9
    assert np.nanmax(np.abs(column(records, "errors")) / column(records, "deviations")) < 3.5


def test_a_small_box_keeps_its_outline_while_it_shunts_and_then_stands():
    run = LaserRun("trailer_robot", "box", Scanner(0.05), angles=[0.0], seed=100)
    run.stand(3)
    records = run.drive(1, lambda share: 0.4) + run.drive(-5, lambda share: -0.7)
    records += run.drive(0.5, lambda share: -0.7) + run.drive(-3) + run.stand(10)
    assert_honest(records, share=0.98, rms=1.1)
    assert summary(records, prefix="filter_")[1] < 0.6


def test_a_box_behind_an_a_frame_is_aligned_by_its_front():
    run = tugger("box and A-frame", Scanner(0.3, -0.2, 1.0))
    records = run.drive(5)[-20:]
    assert_honest(records, rms=0.5)
    assert column(records, "deviations").max() < math.radians(0.5)


def test_noisy_matches_do_not_bias_the_offset_from_rolling_on_a_bend():
    rolling = RollingOffset(UnitGeometry(model_of("trailer_robot").vehicle, 1), FilterConfig())
    random, radius, angle, noise = np.random.default_rng(0), 0.5, 0.4, 0.02
    for yaw in np.arange(400) * 0.04:  # the cart's axle goes round a circle
        hitch = complex(0.3, -radius) * cmath.exp(1j * yaw)
        rolling.add(MatchedPose(hitch, yaw + angle, random.normal(angle - 0.05, noise), noise))
    assert rolling.estimate(noise).value == pytest.approx(0.05, abs=0.005)


def test_only_clear_evidence_from_rolling_overrules_the_files_body():
    by_body = Estimate(0.0, 0.008)
    weak, _ = fused(by_body, Estimate(0.1, 0.05))
    assert abs(weak.value) < 0.01 and weak.sd < 0.02
    clear, askew = fused(by_body, Estimate(0.1, 0.015))
    assert clear.value == pytest.approx(0.1, abs=0.01) and askew > 0.99


def test_another_cart_is_found_at_rest_after_hitching():
    run = tugger("box", angle=0.3)
    run.stand(2)
    coupled, (_, mounting, laser) = run.estimator.model, run.lasers[0]
    alone = OnlineEstimator(derive(coupled.vehicle.first_units(1)), previous=run.estimator)
    assert not laser.read(scan_with([5.0] * 720), mounting, True, alone).statuses
    run.estimator = OnlineEstimator(coupled, previous=alone)
    run.load("cage")
    run.swing(-0.9)
    assert_honest(run.stand(2.5)[-5:])


def test_a_cart_that_folds_out_of_a_narrow_view_is_measured_only_while_in_it():
    run = tugger("legs", Scanner(-0.25, yaw=math.pi, view=math.radians(60)))
    run.stand(2)
    assert_honest(run.drive(5, lambda share: 1.3), share=0.05)
    assert run.statuses == {"first": "is not in view."}
    assert_honest(run.drive(4)[-10:])


def test_what_is_learnt_takes_no_more_memory_with_time():
    run, sizes = tugger("box"), []
    for _ in range(2):
        run.drive(3, lambda share: share)
        pickler = pickle.Pickler(stored := io.BytesIO())
        pickler.persistent_id = lambda part: "tuning" if isinstance(part, FilterConfig) else None
        pickler.dump(run.lasers[0][2])
        sizes.append(stored.tell())
    assert sizes[1] == pytest.approx(sizes[0], abs=100)


def test_a_trailers_front_is_not_taken_for_the_dolly_under_it():
    model = derive(load_vehicle("truck_dolly_semi"))
    simulated, laser, estimator = SimulatedLaser(model.vehicle), Laser(), OnlineEstimator(model)
    mounting, measured = Scanner(simulated.x).matrix, set()
    for step in range(60):
        state = model.initial_state(0.5 * step, 0, 0)
        follow_state(estimator, step / 10, state)
        scan = scan_with(simulated.ranges(model.poses(state), None), step / 10)
        measured |= laser.read(scan, mounting, True, estimator).angles.keys()
    assert measured == {"trailer"}


def test_two_lasers_each_measure_and_a_second_cart_is_seen_through_the_first():
    run = LaserRun("two_carts", "legs", REAR, CORNER, angles=[0.2, -0.3], seed=100)
    run.drive(5)
    records = run.drive(3, lambda share: 0.5 * share)
    for laser in (0, 1):
        assert_honest(records[laser::2])
    assert_honest(records, share=0.25, hitch=1)


def test_folding_during_a_sweep_does_not_tear_the_cart_at_the_scans_seam():
    run = tugger("legs")
    run.stand(2)
    run.speed = 2.0
    assert_honest(run.drive(6, lambda share: 0.8 * math.sin(12 * share)), rms=0.5)


def scan_with(ranges, time=0.0):
    return Scan(time, np.array(ranges, float), -math.pi, math.tau / 720, 0.0, 0.03, 20.0)


def read(ranges, mounting=REAR.matrix, time=0.0, known=(), **fields):
    estimator = OnlineEstimator(model_of("tugger_train"), added=known)
    estimator.move(0.0, (0, 0, 0))
    return Laser().read(scan_with(ranges, time)._replace(**fields), mounting, True, estimator)


def test_the_margin_grows_with_the_deviation_but_not_beyond_the_carts_reach():
    ranges = np.full(720, 2.6)
    ranges[70:73] = 1.5  # 0.4 m beside a straight cart
    assert not read(ranges, known=[0.0]).own.any()
    assert np.flatnonzero(read(ranges).own).tolist() == list(range(68, 75))


@pytest.mark.parametrize(
    ("ranges", "fields", "message"),
    [
        ([], {}, "no beams"),
        ([math.nan] * 720, {}, "covered"),
        ([0.0] * 720, {"range_min": 0.0}, "covered"),
        ([-math.inf] * 720, {}, "covered"),
        ([1.0] * 720, {"angle_increment": 0.0}, "impossible"),
        ([1.0] * 720, {"angle_min": math.nan}, "impossible"),
        ([1.0] * 720, {"time_increment": 0.1}, "impossible"),
    ],
)
def test_a_useless_scan_is_refused_with_its_cause(ranges, fields, message):
    with pytest.raises(NtrailerError, match=message):
        read(ranges, **fields)


def test_an_open_field_a_tilted_laser_and_a_stale_pose_measure_nothing_and_say_why():
    assert read([math.inf] * 720).statuses == {"first": "is not in view."}
    pitched = np.array([[0.8, 0, 0.6, 0], [0, 1, 0, 0], [-0.6, 0, 0.8, 0], [0, 0, 0, 1]])
    assert "not level" in read([1.0] * 720, pitched).statuses["first"]
    assert "no pose" in read([1.0] * 720, time=3.0).statuses["first"]
