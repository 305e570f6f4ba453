"""A bag's laser scans, on the log's clock and placed by the bag's TF."""

from collections.abc import Iterator

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.logs.bags.bag import Bag
from ntrailer_ros.logs.bags.message_fields import frame_of, stamp_of
from ntrailer_ros.logs.bags.transforms import static_mounts
from ntrailer_ros.logs.matching.mapping import SignalMapping
from ntrailer_ros.logs.matching.timing import CLOCK_TOLERANCE
from ntrailer_ros.perception.scan import Scan, scan_of
from ntrailer_ros.signals.drive import Series
from ntrailer_ros.vehicle.types import Vehicle


def read_scans(bag: Bag, clock: Series, mapping: SignalMapping) -> Iterator[tuple[str, str, Scan]]:
    """Yield the topic, the frame and the scan of each `LaserScan`, except on a filtered twin.

    `clock` has the log's times against the bag's. As on a robot, a scan counts from its stamp, or
    from its arrival if that is far off.
    """
    found = {name for name, topic in bag.topics.items() if topic.type.endswith("/LaserScan")}
    order, offset = np.argsort(clock.t), mapping.request("t").offset
    bag_times, shifts = clock.t[order], (clock.values - clock.t)[order]
    for topic, bag_time, message in bag.messages(found - {f"{name}_filtered" for name in found}):
        arrival = bag_time + float(np.interp(bag_time, bag_times, shifts))
        stamp = stamp_of(message) + offset
        is_stamped = mapping.stamps != "bag" and abs(stamp - arrival) <= CLOCK_TOLERANCE
        yield topic, frame_of(message), scan_of(message, stamp if is_stamped else arrival)


def tractor_mountings(bag: Bag, vehicle: Vehicle) -> dict[str, Array]:
    """The pose (4, 4) from the reference point of each frame that TF fixes to the tractor."""
    tractor, shift = vehicle.units[0], np.zeros((4, 4))
    if not tractor.link:  # the base frame is then at the origin of the file's coordinates
        shift[:2, 3] = tractor.reference_in_file
    mounts = static_mounts(bag, vehicle, on_tf=True)
    return {frame: pose - shift for frame, (pose, on_tractor) in mounts.items() if on_tractor}
