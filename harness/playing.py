"""Plays a reference case's drive through the live nodes, as a user would."""

import numpy as np
from scipy.interpolate import CubicSpline

from harness.files import read_columns
from harness.ros import frames_in, stamp_of
from ntrailer_ros import load_vehicle

# isort: split
from tf2_msgs.msg import TFMessage

MAX_SPACING = 0.2  # s between the TF messages around a time, for it to be interpolated


def errors_from_reference(graph, drive, case, *play_options):
    """Metres from TF to expected.csv for the unit that is furthest off, at each time there.

    Times around which a busy machine has published too little TF are left out.
    """
    vehicle, expected = case / "vehicle.yaml", read_columns(case / "expected.csv")
    trees = graph.listen(TFMessage, "/tf", 10_000)
    graph.start("kinematics_node", vehicle_file=vehicle, use_sim_time=True)
    graph.wait(lambda: graph.node.count_publishers("/tf"), "kinematics_node")
    player = graph.ntrailer("play", drive, "--wait=60", *play_options)
    graph.wait(lambda: player.popen.poll() is not None, "the player's end", timeout=600)
    assert player.popen.returncode == 0, player.output
    end = 1e9 * expected["t"][-1]
    graph.wait(lambda: trees and stamp_of(trees[-1].transforms[0]) >= end, "the last TF")

    units = load_vehicle(vehicle).unit_names
    poses = {stamp_of(tree.transforms[0]) / 1e9: frames_in(tree) for tree in trees}
    t = np.array(sorted(poses))
    live = [[poses[time][frame][:2] for frame in ("base_link", *units[1:])] for time in t]
    wanted = np.moveaxis([[expected[f"{unit}.{axis}"] for axis in "xy"] for unit in units], -1, 0)
    errors = np.linalg.norm(CubicSpline(t, live)(expected["t"]) - wanted, axis=2).max(axis=1)
    after = np.searchsorted(t, expected["t"])
    return errors[(after > 0) & (t[after] - t[after - 1] <= MAX_SPACING)]
