"""The paper's kinematic studies on synthetic roads: trailers, configurations and scenarios."""

from __future__ import annotations

import math

import numpy as np

from ntrailer_ros.simulation.scenarios import SCENARIOS
from studies.findings import Claim, Findings, panels
from studies.measures import CUTS, instantaneous_rwa
from studies.trip import COLUMNS, SPIKE, Trip, listed

CONFIGURATIONS = ("semi", "double", "full_trailer", "long_short_double", "triple")
COMPARABLE = 0.2  # two figures that differ by less than this share of the larger


def trailers() -> Findings:
    one, three = (Trip.of(f"car_{n}", "intersection") for n in ("one_trailer", "three_trailers"))
    yaws = three.run.states[:, three.model.yaws][:, -1]
    turned = yaws[np.nanargmax(np.abs(three.sideways(3).left))] / yaws[-1]

    findings = Findings()
    _show(findings, "trailers", {"One trailer": one, "Three trailers": three})
    findings.table(["Unit", *COLUMNS], three.rows())
    findings.claims(
        *three.chain_claims(),
        Claim(
            "The last trailer is furthest off as it leaves the turn.",
            [turned > 0.5],
            "After more than half of its turn",
            f"After {turned:.0%}",
        ),
    )
    return findings


def configurations() -> Findings:
    trips = {
        f"{number}: {name}": Trip.of(name, "intersection")
        for number, name in enumerate(CONFIGURATIONS, 1)
    }
    semi, double, full, long_short, triple = trips.values()
    largest = [trip.spikes[:, 1:].max(axis=1) for trip in (long_short, triple)]
    apart = [_apart(*pair) for pair in zip(*largest, strict=True)]
    lower = full.spikes[:, 1] < semi.spikes[:, 1]

    findings = Findings()
    _show(findings, "configurations", trips)
    findings.table(["Last unit of", *COLUMNS], ([n, *trip.cells()] for n, trip in trips.items()))
    findings.claims(
        double.rwa_grows("In configuration 2, the rear trailer has more RWA.", [1, 3]),
        Claim(
            "Configurations 4 and 5 reach a comparable RWA.",
            [share < COMPARABLE for share in apart],
            f"At each cut, the largest spikes of any unit are within {COMPARABLE:.0%}",
            f"{listed(largest[0])} against {listed(largest[1])}",
        ),
        Claim(
            "Configurations 1 and 3 have comparable yaw rates.",
            [_apart(full.peaks[1], semi.peaks[1]) < COMPARABLE],
            f"The trailers' peaks are within {COMPARABLE:.0%}",
            f"{_apart(full.peaks[1], semi.peaks[1]):.0%} apart",
        ),
        Claim(
            "The short trailer of 3 has less RWA than the semi-trailer of 1.",
            [*lower, full.ratios[1] < semi.ratios[1]],
            "Its spike and its ratio of peaks are lower",
            f"The spike is lower at {lower.sum()} of {len(CUTS)} cuts; the ratio of peaks is "
            f"{'lower' if full.ratios[1] < semi.ratios[1] else 'higher'}",
        ),
    )
    return findings


def scenarios() -> Findings:
    trips = {name: Trip.of("car_one_trailer", name) for name in SCENARIOS}
    smooth = [trips["lane_change"], trips["curved_road"]]
    slip, roundabout = trips["slip_lane"], trips["roundabout"]
    above = slip.spikes[:, 1] > np.max([trip.spikes[:, 1] for trip in smooth], axis=0)
    later = slip.lags[1] > max(trip.lags[1] for trip in smooth)
    entering, circling, leaving = _roundabout_stages(roundabout)

    findings = Findings()
    _show(findings, "scenarios", trips)
    findings.table(
        ["Scenario", "Road", "Speed (m/s)"],
        ([f"`{name}`", s.description, f"{s.speed:g}"] for name, s in SCENARIOS.items()),
    )
    findings.table(["Trailer on", *COLUMNS], ([f"`{n}`", *t.cells()] for n, t in trips.items()))
    findings.claims(
        Claim(
            "On the roundabout, RWA spikes only at the sharp exit.",
            [entering <= SPIKE, circling <= SPIKE, leaving > SPIKE],
            f"Above {SPIKE:g} at the exit and nowhere else",
            f"Entry: {entering:.2f}; circle: {circling:.2f}; exit: {leaving:.2f}",
        ),
        Claim(
            "The slip lane gives a marked lag, and so a high RWA.",
            [later, *above],
            "Its lag and its spike exceed those of the lane change and the curved road",
            f"The lag {'does' if later else 'does not'}; the spike does at {above.sum()} of "
            f"{len(CUTS)} cuts",
        ),
        Claim(
            "The lane change and the curved road give no spikes.",
            [spike <= SPIKE for trip in smooth for spike in trip.spikes[:, 1]],
            f"At most {SPIKE:g} at each cut",
            f"{listed(smooth[0].spikes[:, 1])} and {listed(smooth[1].spikes[:, 1])}",
        ),
    )
    return findings


def _roundabout_stages(trip: Trip) -> list[float]:
    """The trailer's largest RWA before, on and after the circle, where the tractor turns left."""
    ratio = np.abs(instantaneous_rwa(trip.yaw_rates)[:, 1])
    yaw = trip.run.states[:, 2]
    margin = math.radians(20)
    first = yaw.argmin() + int(np.argmax(yaw[yaw.argmin() :] > yaw.min() + margin))
    last = int(np.argmax(yaw > yaw.max() - margin))
    return [float(np.nanmax(part)) for part in np.split(ratio, [first, last])]


def _apart(first: float, second: float) -> float:
    return abs(first - second) / max(first, second)


def _show(findings: Findings, name: str, trips: dict[str, Trip]) -> None:
    figure, grid = panels(len(trips), 4, 2.2 * len(trips))
    for row, (title, trip) in zip(grid, trips.items(), strict=True):
        trip.draw(row, title)
    findings.show(name, f"Tracks, yaw rates, RWA and offtracking: {name}", figure)
