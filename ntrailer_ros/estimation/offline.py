"""The offline estimator, which a replay runs: from a log to the states of the vehicle."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.errors import NtrailerError
from ntrailer_ros.estimation.batch_filter import BatchHitchFilter
from ntrailer_ros.estimation.filtering.config import FilterConfig, OfflineConfig
from ntrailer_ros.estimation.poses.trajectory import TractorTrajectory
from ntrailer_ros.estimation.truth import Comparison, Truth, known_hitches, paired, true_start
from ntrailer_ros.model.model import Model, derive
from ntrailer_ros.signals.delays import without_delays
from ntrailer_ros.signals.drive import Drive
from ntrailer_ros.signals.mounting import Point, antenna_of
from ntrailer_ros.signals.table import KINDS, signals_of
from ntrailer_ros.simulation.offline import OfflineSimulator, Run
from ntrailer_ros.simulation.sampling import PIECE_ROWS, Simulator, sampled, with_times
from ntrailer_ros.vehicle.building import with_lengths

_CONFIG, _FILTER = OfflineConfig(), FilterConfig()


class OfflineEstimator:
    """Estimates a vehicle's states over a whole log, from its inputs, sensors and measured poses.

    Runs are not kept, so a long log needs little memory. `notes`, `warnings` and `summary` are
    complete once the first `simulator` has reached the end.

    Args:
        model: The vehicle's, with or without tyres.
        drive: Raw speed, steering and sensor signals.
        poses: Measured poses of the tractor, to tow the chain along.
        poses_point: Where on the tractor those are measured, in m. None is the file's antenna.
        truth: Ground truth, which gives the start and is compared with.
        truth_point: As `poses_point`, for the truth.
        start: The tractor's first pose (m, m, rad), if neither of those gives it.
        start_articulation: The first hitch angles in rad, if they are known.
        learn: Whether to learn the hitch sensors' offsets and the towed units' lengths.

    Raises:
        NtrailerError: The arguments contradict each other, or the poses move impossibly fast.
    """

    def __init__(
        self,
        model: Model,
        drive: Drive | None,
        poses: Truth | None = None,
        poses_point: Point | None = None,
        truth: Truth | None = None,
        truth_point: Point | None = None,
        start: Sequence[float] | None = None,
        start_articulation: Sequence[float] | None = None,
        learn: bool = True,
    ) -> None:
        vehicle, antenna = model.vehicle, antenna_of(model.vehicle)
        self.model, self.truth, self.truth_point = model, truth or {}, truth_point or antenna
        self._given_model = model  # the filter learns from here, whatever places the units
        self._signals, self._config = signals_of(vehicle), FilterConfig(learn=learn)
        self.notes: list[str] = []
        self._warnings: list[str] = []
        self._filter: BatchHitchFilter | None = None
        self._trajectory: TractorTrajectory | None = None
        drive = drive or Drive(np.empty(0), {})
        if start is not None and (poses or "x" in self.truth):
            which = "The poses already say" if poses else "The ground truth already says"
            raise NtrailerError(f"{which} where to start. Leave out --start.")
        if late := [
            n for n, signal in self._signals.items() if signal.delay and n in drive.signals
        ]:
            self.notes.append(f"The vehicle's file gives a delay for {', '.join(late)}.")
        if any(antenna) and (
            (poses and not poses_point) or ("x" in self.truth and not truth_point)
        ):
            self.notes.append(
                f"Positions are taken to be the antenna's, at ({antenna[0]:g}, {antenna[1]:g}) m "
                "as in the vehicle's file."
            )
        self.drive = without_delays(vehicle, drive)
        if poses:
            self._estimate_trajectory(poses, poses_point or (antenna if any(antenna) else None))
        self._set_start(start, start_articulation)
        if self._has_tyres and any(map(self._signals.is_sensor, drive.signals)):
            self.notes.append("Measured hitch angles and gyros do not correct the tyre model.")

    @property
    def jumps(self) -> Array:
        """The times at which the pose jumps, and the whole chain with it."""
        return self._trajectory.jumps if self._trajectory else np.empty(0)

    @property
    def trips(self) -> Array:
        """The first and last time of each trip (trips, 2). Nothing moves between them."""
        inner = self._trajectory.trips.ravel()[1:-1] if self._trajectory else np.empty(0)
        return np.concatenate([self.drive.t[:1], inner, self.drive.t[-1:]]).reshape(-1, 2)

    @property
    def warnings(self) -> list[str]:
        found = []
        for unit, hitch in self._hitches().items():
            if hitch["lost_at"] is not None:
                found.append(
                    f"'{unit}' is lost from t = {hitch['lost_at']:.1f} s: in reverse, its angle is "
                    f"uncertain by over {math.degrees(_FILTER.lost_sd):.0f}°. "
                    f"See {unit}.articulation_sd."
                )
        if self._filter:
            estimator = self._filter.estimator
            angles = sum(estimator.rejected_angles)
            others = estimator.rejected - angles
            for count, what in (angles, "hitch angles"), (others, "other sensors' readings"):
                if count:
                    found.append(f"{count} {what} jump faster than a trailer can, and are ignored.")
            found += [fault.history(self.drive.t[0]) for fault in estimator.all_faults]
            found += [text for texts in estimator.advice.values() for text in texts]
        return self._warnings + found

    @property
    def summary(self) -> dict[str, Any]:
        return {"hitches": self._hitches()} | (
            {"poses": self._trajectory.figures} if self._trajectory else {}
        )

    def simulator(self) -> Simulator:
        """A new run from the start, to be given the pieces of `drive` in order."""
        simulator = self._simulator()
        if isinstance(simulator, BatchHitchFilter) and not self._filter:
            self._filter = simulator
        return simulator

    def use_learnt_lengths(self) -> bool:
        """After a run, give `model` the learnt lengths. False if the file's are as good."""
        if not self._filter:
            return False
        learnt, vehicle = self._filter.estimator, self.model.vehicle
        least = _CONFIG.min_length_change * np.abs(vehicle.towed_lengths)
        changes = np.abs(np.subtract(learnt.lengths, vehicle.towed_lengths))
        if not (changes > np.maximum(least, 2 * np.array(learnt.length_deviations))).any():
            return False
        self.model = derive(with_lengths(vehicle, learnt.lengths))
        self.notes.append("The towed units are placed by their learnt lengths.")
        return True

    def states_at(self, times: Array) -> Run:
        """The run at `times`, which increase and lie within the drive's."""
        return sampled(self._simulator(), self.drive, times)

    def compare(self) -> Comparison | None:
        if not self.truth:
            return None
        return paired(self.model, self.drive, self.truth, self.truth_point, self.states_at)

    @property
    def _has_tyres(self) -> bool:
        return self.model is not self.model.kinematics

    def _simulator(self) -> Simulator:
        if self._has_tyres:
            return OfflineSimulator(self.model, self.start)
        return self._new_filter()

    def _new_filter(self) -> BatchHitchFilter:
        deviations, trajectory = self._deviations, self._trajectory
        return BatchHitchFilter(self._given_model, self.start, deviations, trajectory, self._config)

    def _estimate_trajectory(self, poses: Truth, point: Point | None) -> None:
        from ntrailer_ros.estimation.poses import pipeline  # scipy is slow to load

        if self._has_tyres:
            raise NtrailerError(
                "The tyre model runs from speed and steering, not along poses. Leave out --tyres "
                "or --poses."
            )
        drive, fused = self.drive, pipeline.has_odometry(self.model.vehicle, self.drive)
        self._trajectory = trajectory = pipeline.estimate_trajectory(
            self.model, drive, poses, point, self.notes, self._warnings
        )
        times = poses["x"].t
        if fused:
            times = times[slice(*np.searchsorted(times, drive.t[[0, -1]]))]
        else:  # the tractor's place is known only while there are poses
            rows = slice(*np.searchsorted(drive.t, (times[0], np.nextafter(times[-1], np.inf))))
            drive = Drive(drive.t[rows], {name: v[rows] for name, v in drive.signals.items()})
        self.drive = drive = with_times(drive, times)
        if not fused:
            parts = np.split(drive.t, range(16 * PIECE_ROWS, len(drive.t), 16 * PIECE_ROWS))
            speeds = np.concatenate([trajectory.twists_at(part)[:, 0] for part in parts])
            if (speed := np.abs(speeds).max()) > KINDS["speed"].max_value:
                raise NtrailerError(
                    f"The poses move at {speed:.4g} m/s at t = "
                    f"{drive.t[np.abs(speeds).argmax()]:.1f} s. Check their times and their unit."
                )
            drive.signals["speed"] = self._signals["speed"].raw(speeds)

    def _set_start(self, pose: Sequence[float] | None, angles: Sequence[float] | None) -> None:
        model, truth = self.model, self.truth
        if self._trajectory:
            truth = {name: series for name, series in truth.items() if name not in ("x", "y")}
            pose = self._trajectory.poses_at(self.drive.t[:1])[0].tolist()
        self.start = true_start(model, self.drive, truth, self.truth_point)
        known = known_hitches(model, self.drive, truth)
        self._deviations = [_FILTER.unknown_sd if a is None else _FILTER.known_sd for a in known]
        if "x" in truth or _FILTER.known_sd in self._deviations:
            self.notes.append("The vehicle starts as the ground truth has it.")
        if pose is not None:
            self.start[:2] = pose[:2]
            self.start[model.yaws] += pose[2]
        if angles is not None:
            if len(angles) != len(known):
                raise NtrailerError(
                    f"--start-articulation has {len(angles)} angles, but the vehicle has "
                    f"{len(known)} hitches. Give one for each, from the front."
                )
            self.start[3 : model.yaws.stop] = self.start[2] - np.cumsum(angles)
            self._deviations = [_FILTER.known_sd] * len(angles)
        gyros = any(f"{unit}.gyro" in self.drive.signals for unit in model.vehicle.unit_names[1:])
        if gyros and _FILTER.unknown_sd in self._deviations and not self._has_tyres:
            self._smooth_start()

    def _smooth_start(self) -> None:
        """Replace unknown first angles by those that the gyros show once the vehicle has moved."""
        model, angles = self.model, self.model.articulations(self.start)
        found = self._new_filter().smooth_start(self.drive)
        if found.all_faults:
            return
        for hitch, deviation in enumerate(found.deviations):
            if deviation < _FILTER.lost_sd and self._deviations[hitch] == _FILTER.unknown_sd:
                angles[hitch] = found.angles[hitch]
                inflated = _CONFIG.lookahead_inflation * deviation
                self._deviations[hitch] = min(inflated, _FILTER.lost_sd)
        self.start[3 : model.yaws.stop] = self.start[2] - np.cumsum(angles)

    def _hitches(self) -> dict[str, dict[str, Any]]:
        if not self._filter:
            return {}
        estimator = self._filter.estimator
        return {
            unit: {
                "lost_at": _number(self._filter.lost_at[hitch]),
                "final_sd": _number(estimator.deviations[hitch]),
                "rejected": estimator.rejected_angles[hitch],
                "offset": estimator.offsets[hitch],
                "offset_sd": estimator.offset_deviations[hitch],
                "length": estimator.lengths[hitch],
                "length_sd": estimator.length_deviations[hitch],
                "faults": {
                    fault.signal: {"kind": fault.kind, "at": float(self.drive.t[0] + fault.since)}
                    for fault in estimator.all_faults
                    if fault.unit == unit
                },
            }
            for hitch, unit in enumerate(self.model.vehicle.unit_names[1:])
        }


def _number(value: float) -> float | None:
    return None if math.isnan(value) else float(value)
