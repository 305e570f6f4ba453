"""Where a replay should not be taken at face value."""

from ntrailer_ros.analysis.stability.rwa import KINEMATIC_LATERAL_ACCELERATION, KINEMATIC_SPEED
from ntrailer_ros.estimation.poses.config import MOUNTING
from ntrailer_ros.estimation.truth import Comparison
from ntrailer_ros.logs.drives import is_steered
from ntrailer_ros.logs.matching.findings import Findings
from ntrailer_ros.logs.reading import Log
from ntrailer_ros.report.replay.run_summary import RunSummary
from ntrailer_ros.signals.mounting import Point
from ntrailer_ros.vehicle.contact import first_self_contact
from ntrailer_ros.vehicle.types import Body


def judge_run(log: Log, run: RunSummary, has_tyres: bool) -> None:
    vehicle, findings, signals = run.model.vehicle, log.findings, log.drive.signals
    for text in run.limits_exceeded(is_steered(log.drive, vehicle)):
        findings.warn(text)
    if contact := first_self_contact(vehicle, run.model.poses(run.key_states)):
        first, second = (vehicle.unit_names[unit] for unit in (contact.leading, contact.trailing))
        elapsed = run.key_times[contact.row] - run.start
        findings.warn(f"The bodies of {first} and {second} touch after {elapsed:.1f} s.")
    known = {*signals, *findings.sources}
    unmeasured = [
        unit
        for unit in vehicle.units[1 + vehicle.is_articulated :]
        if not known & {f"{unit.name}.{kind}" for kind in ("articulation", "gyro", "laser")}
    ]
    drawbars = [abs(unit.front_hitch.x) for unit in unmeasured if unit.front_hitch]
    if drawbars and run.distance_in_reverse > min(drawbars):
        findings.warn(
            f"The vehicle reverses for {run.distance_in_reverse:.1f} m, where a modelled trailer "
            "soon diverges from a real one. A measured hitch angle would correct it: "
            f"--signal {unmeasured[0].name}.articulation=SOURCE."
        )
    if findings.unused_truth:
        findings.note(findings.unused_truth)
    if run.slipping_time and not has_tyres:
        findings.note(
            f"For {run.slipping_time:.1f} s the vehicle is above {KINEMATIC_SPEED:g} m/s or "
            f"{KINEMATIC_LATERAL_ACCELERATION:g} m/s² sideways. Tyres slip there, which the model "
            f"does not know{'' if log.poses else ' without --tyres'}."
        )


def judge_truth(comparison: Comparison, point: Point, body: Body, findings: Findings) -> None:
    misalignment, ahead = comparison.misalignment()
    if abs(misalignment) > MOUNTING.min_yaw:
        findings.warn(
            "The true path does not run along the true yaw, which inflates the errors. Check the "
            "signs of speed and truth.yaw, and the offset of truth.yaw: it counts from x towards y."
        )
    elif abs(ahead) > 0.4 * (body.front - body.rear):  # tyre slip alone can look like less
        findings.warn(
            f"The true positions seem to be those of a point at x = {point[0] + ahead:.2f} m on "
            "the tractor. If so, give --truth-point."
        )
