"""What kinematics_node and robot_node share: hitching, the hitch estimate, and the outputs."""

import math
import random
from collections.abc import Iterator, Sequence
from typing import Any

from ntrailer_ros.common.errors import NtrailerError
from ntrailer_ros.common.options import Option
from ntrailer_ros.estimation.filtering.config import FilterConfig
from ntrailer_ros.estimation.hitches import LOST, HitchEstimator
from ntrailer_ros.ros.diagnostics import ERROR, OK, WARN, Diagnostic
from ntrailer_ros.ros.node import VehicleNode
from ntrailer_ros.ros.topics.outputs import StateOutput
from ntrailer_ros.srv import SetCoupledUnits

CHAIN_SETTINGS = (
    Option("coupled_units", 0, "How many units are coupled at the start; 0 is all.", 0, 10**4),
    Option("hitch_timeout", 0.5, "The silence that is a drop-out.", 0, 3600, live=True, unit="s"),
    Option("lost_deviation", LOST, "The deviation of a lost hitch.", 0, live=True, unit="rad"),
    Option("slip", FilterConfig().slip, "How far a towed axle slips sideways, in rad.", 1e-4, 1),
    Option("gyro_bias", FilterConfig().gyro_bias, "How far a gyro may be off, in rad/s.", 1e-6, 1),
    Option("learn", True, "Learn the hitch sensors' offsets and the towed units' lengths."),
)


class ChainNode(VehicleNode):
    """The base of the node that publishes the units' poses. A run has exactly one."""

    def __init__(self, name: str, **options: Any) -> None:
        super().__init__(name, **options)
        if count := self.settings.coupled_units:
            self.couple(count)
        tuning = {name: getattr(self.settings, name) for name in ("slip", "gyro_bias", "learn")}
        self.config = FilterConfig(**tuning)
        # Counts each placing of the vehicle, from a random start so that a restart shows too.
        self.placement = random.getrandbits(31)
        self.outputs = StateOutput(self)
        self.create_service(SetCoupledUnits, "set_coupled_units", self._on_set_coupled_units)
        for assumption in self.vehicle.assumptions:
            self.get_logger().info(assumption)

    def recouple(self, added: Sequence[float]) -> None:
        """Switch to the new `self.model`. `added` are the new hitches' angles (rad), if known."""
        raise NotImplementedError

    def hitch_statuses(self, hitches: HitchEstimator) -> Iterator[Diagnostic]:
        settings, units = self.settings, self.vehicle.unit_names[1:]
        statuses: dict[str, tuple[Any, str, dict[str, str]]] = {}  # by signal
        for fault in hitches.all_faults:  # a monitor keeps a status until it is replaced
            statuses[fault.signal] = OK, "It has recovered.", {}
        for unit, age in zip(units, hitches.ages, strict=True):
            if age <= settings.hitch_timeout:
                statuses[f"{unit}.articulation"] = OK, "Correcting the model.", {}
            elif age < math.inf:
                text = f"No usable hitch angle for {age:.1f} s; the model carries on without it."
                statuses[f"{unit}.articulation"] = WARN, text, {}
        for fault in hitches.faults:
            level = ERROR if fault.excludes else WARN
            statuses[fault.signal] = level, fault.message, {"fault": fault.kind}
        for signal, status in statuses.items():
            unit, _, kind = signal.partition(".")
            yield Diagnostic(f"hitch sensor {unit}" if kind == "articulation" else signal, *status)
        yield from _calibration_statuses(hitches)
        sources = hitches.sources(settings.hitch_timeout)
        for unit, deviation, source in zip(units, hitches.deviations, sources, strict=True):
            values = {"standard deviation (rad)": round(deviation, 4), "rests on": source}
            name, degrees = f"hitch estimate {unit}", math.degrees(deviation)
            if deviation > settings.lost_deviation:
                text = f"'{unit}' is lost (±{degrees:.0f}°). Drive forward, or give it a sensor."
                yield Diagnostic(name, ERROR, text, values)
            elif math.isfinite(deviation):
                yield Diagnostic(name, OK, f"±{degrees:.1f}°, from the {source}.", values)

    def _on_set_coupled_units(self, request: Any, response: Any) -> Any:
        added, more = list(request.articulations), request.count - len(self.vehicle.units)
        try:
            self.whole_vehicle.first_units(request.count)
            if added and (len(added) != more or not all(abs(angle) < math.pi for angle in added)):
                raise NtrailerError(
                    f"Give no articulations, or one in radians for each of the {max(more, 0)} "
                    "units that this adds."
                )
            if more:
                self._change_coupling(request.count, added)
        except NtrailerError as error:
            response.message = str(error)
        else:
            response.success = True
            response.message = f"Coupled: {', '.join(self.vehicle.unit_names)}."
            self.get_logger().info(response.message)
        response.unit_names = self.vehicle.unit_names
        return response

    def _change_coupling(self, count: int, added: Sequence[float]) -> None:
        self.read_inputs()  # those that wait are for the old coupling
        before = len(self.vehicle.units)
        self.couple(count)
        try:
            self.recouple(added)
        except NtrailerError:
            self.couple(before)
            raise
        self.placement += 1


def _calibration_statuses(hitches: HitchEstimator) -> Iterator[Diagnostic]:
    learnt = {
        "length (m)": hitches.lengths,
        "length deviation (m)": hitches.length_deviations,
        "offset (rad)": hitches.offsets,
        "offset deviation (rad)": hitches.offset_deviations,
    }
    for hitch, (unit, advice) in enumerate(hitches.advice.items()):
        values = {name: round(each[hitch], 4) for name, each in learnt.items()}
        level, text = WARN if advice else OK, " ".join(advice) or "OK"
        yield Diagnostic(f"calibration {unit}", level, text, values)
