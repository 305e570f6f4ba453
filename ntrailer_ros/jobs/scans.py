"""Measures the hitch angles in a bag's scans, by the code that a robot runs."""

from array import array
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.errors import NtrailerError, quoted
from ntrailer_ros.estimation.offline import OfflineEstimator
from ntrailer_ros.estimation.online import OnlineEstimator
from ntrailer_ros.jobs.log_inputs import Recording
from ntrailer_ros.logs.bags.bag import is_bag, open_bag
from ntrailer_ros.logs.bags.scans import read_scans, tractor_mountings
from ntrailer_ros.logs.matching.findings import Findings, Progress
from ntrailer_ros.logs.matching.mapping import NONE
from ntrailer_ros.logs.matching.timing import merged
from ntrailer_ros.logs.reading import Log
from ntrailer_ros.perception.laser import Laser, follow_state
from ntrailer_ros.perception.scan import Scan
from ntrailer_ros.signals.drive import Drive
from ntrailer_ros.signals.table import signals_of


def add_laser_angles(
    offline: OfflineEstimator, recording: Recording, log: Log, progress: Progress
) -> None:
    """Give the estimator `U.laser` and `U.laser_sd` from the scans, and tell the user of them."""
    vehicle, mapping = offline.model.vehicle, recording.mapping
    wanted = {
        name.removesuffix(".laser")
        for name, signal in signals_of(vehicle).items()
        if signal.kind == "laser"
        and name not in log.drive.signals
        and mapping.request(name).source != NONE
    }
    if not wanted or log.scan_clock is None:
        return
    first, *more = (part for part in recording.parts if isinstance(part, Path) and is_bag(part))
    with open_bag(first, log.findings, more) as bag:
        scans = partial(read_scans, bag, log.scan_clock, mapping)
        mountings = tractor_mountings(bag, vehicle)
        samples = _measure(offline, scans, mountings, wanted, log.findings, progress)
    tracks = []
    for name, numbers in samples.items():
        times, values = np.frombuffer(numbers).reshape(-1, 2).T
        times, rows = np.unique(times, return_index=True)
        tracks.append(Drive(times, {name: values[rows]}))
    offline.drive = merged([offline.drive, *tracks])


def _measure(
    offline: OfflineEstimator,
    scans: Callable[[], Iterator[tuple[str, str, Scan]]],
    mountings: dict[str, Array],
    units: set[str],
    findings: Findings,
    progress: Progress,
) -> "dict[str, array[float]]":
    """Tow a live estimator along the tractor's path. Returns each signal's times and values."""
    start, end = offline.drive.t[[0, -1]]
    times = np.unique([scan.time for _, _, scan in scans() if start <= scan.time <= end])
    if not len(times):
        findings.warn("The laser scans are not used, since none is from the time of the drive.")
        return {}
    states, estimator = offline.states_at(times).states, OnlineEstimator(offline.model)
    lasers: dict[tuple[str, str], Laser] = defaultdict(Laser)
    statuses: dict[tuple[str, str], Counter[str]] = defaultdict(Counter)
    samples: dict[str, array[float]] = defaultdict(lambda: array("d"))
    for topic, frame, scan in scans():
        if not start <= scan.time <= end:
            continue
        row = int(np.searchsorted(times, scan.time))
        progress("Scans", row / len(times))
        follow_state(estimator, scan.time, states[row])
        try:
            if frame not in mountings:
                raise NtrailerError(f"TF does not fix its frame {quoted(frame)} to the tractor.")
            result = lasers[topic, frame].read(scan, mountings[frame], True, estimator)
        except NtrailerError as error:
            findings.warn(f"{topic}: one scan or more is left out. {error}")
            continue
        estimator.measure(result.time, result.signals)
        for unit in units & result.statuses.keys():
            statuses[topic, unit][result.statuses[unit]] += 1
        for name, value in result.signals.items():
            if name.rpartition(".")[0] in units and start <= result.time <= end:
                findings.sources.setdefault(name.removesuffix("_sd"), f"{topic} (scans in {frame})")
                samples[name].extend([result.time, value])
    for (topic, unit), counts in sorted(statuses.items()):
        texts = (f"In {count} scans it {status}" for status, count in counts.most_common())
        findings.note(f"{topic} is searched for '{unit}'. {' '.join(texts)}")
    return samples
