"""The subscription to `map`, and other messages' poses in the map's frame."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from nav_msgs.msg import OccupancyGrid
from std_msgs.msg import Header

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.errors import NtrailerError, quoted
from ntrailer_ros.geometry.grid import Grid
from ntrailer_ros.geometry.se2 import compose, invert, transform_states
from ntrailer_ros.ros.conversions import planar_pose, set_stamp, yaw_of
from ntrailer_ros.ros.node import LATCHED, VehicleNode
from ntrailer_ros.ros.ordered_reader import AdaptiveSubscription
from ntrailer_ros.ros.rclpy_internals import no_subscription_events
from ntrailer_ros.ros.topics.state_input import StateSample
from ntrailer_ros.ros.topics.tf_listener import TfListener

if TYPE_CHECKING:
    from ntrailer_ros.model.model import Model
    from ntrailer_ros.planning.maps.collision import CollisionChecker


class UnknownFrameError(NtrailerError):
    """TF cannot place a frame."""


def subscribe_latched_or_not(
    node: VehicleNode, kind: Any, topic: str, receive: Callable[[Any], None]
) -> AdaptiveSubscription:
    """Subscribe to a topic that may be latched. A latched publisher's messages come twice."""
    # No one subscription both gets a latched map and matches a publisher that does not latch.
    # So there are two, and rclpy's warning that the first does not match would be wrong.
    quiet = no_subscription_events()
    node.create_subscription(kind, topic, receive, LATCHED, event_callbacks=quiet)
    return node.subscribe(kind, topic, receive, 1)


def grid_of(message: Any) -> Grid:
    info, cells = message.info, np.asarray(message.data, np.int8)
    if cells.size != info.height * info.width:
        raise NtrailerError("Its data do not match its width and height.")
    origin = planar_pose(info.origin.position, info.origin.orientation)
    return Grid(cells.reshape(info.height, info.width), info.resolution, origin)


def subscribe_to_map(
    node: VehicleNode, callback: Callable[[Grid, str], None], topic: str = "map"
) -> None:
    """Call `callback` with the grid and the frame of each valid message on a map's topic."""

    def receive(message: Any) -> None:
        try:
            grid = grid_of(message)
        except NtrailerError as error:
            node.warn_dropped(topic, error)
        else:
            callback(grid, message.header.frame_id.lstrip("/") or "map")

    subscribe_latched_or_not(node, OccupancyGrid, topic, receive)


class MapInput:
    """Keeps the map's obstacles, and transforms messages' poses into its frame.

    `changed` is called for each map that differs from the one before. Messages give the tractor's
    pose as that of the base frame, and the planner works with its reference point.
    """

    def __init__(self, node: VehicleNode, changed: Callable[[CollisionChecker], None]) -> None:
        self._node, self._changed = node, changed
        self.obstacles: CollisionChecker | None = None
        self.frame = node.frame("odom")  # until there is a map
        self.tf = TfListener(node)
        self.grid: Grid | None = None  # without the keep-out zones
        self.refined: tuple[str, Array] | None = None  # the odometry's frame, and map_T_odom
        self._mask: tuple[Grid, str] | None = None  # of keep-out zones, and its frame
        subscribe_to_map(node, self._on_map)
        subscribe_to_map(node, self._on_mask, "keepout_filter_mask")

    def header(self) -> Any:
        header = Header(frame_id=self.frame)
        set_stamp(header.stamp, self._node.now())
        return header

    def map_T(self, frame: str) -> Array:
        """A frame's x, y and yaw in the map, or `UnknownFrameError`. Empty means the map's own."""
        frame = frame.lstrip("/") or self.frame
        if self.refined and frame != self.frame:
            odom, map_T_odom = self.refined
            odom_T_frame = self.tf.lookup(odom, frame)
            if odom_T_frame is not None and self.tf.hangs_from(frame, odom):
                return compose(map_T_odom, odom_T_frame)
        return self.reported_map_T(frame)

    def reported_map_T(self, frame: str) -> Array:
        """The same by TF alone."""
        frame = frame.lstrip("/") or self.frame
        if (known := self.tf.lookup(self.frame, frame)) is not None:
            return known
        # Without localisation the map is taken to coincide with the fixed frame.
        odom = self._node.frame("odom")
        known = np.zeros(3) if frame == "map" else self.tf.lookup(odom, frame)
        if known is None:
            raise UnknownFrameError(
                f"TF does not connect the frame {quoted(frame)} to {quoted(self.frame)}. Use the "
                "map's frame."
            )
        return known

    def age_of(self, frame: str) -> float:
        """Seconds since the localisation last placed a frame; 0 without one."""
        return self.tf.age(self.frame, frame) or 0.0

    def state_of(self, sample: StateSample) -> Array:
        """The vehicle's state in the map's frame."""
        units = len(self._node.vehicle.units)
        return transform_states(self.map_T(sample.header.frame_id), sample.state, units)

    def tractor_of(self, pose: Any) -> Array:
        """The tractor's reference point in the map, for the base frame's PoseStamped."""
        return compose(self._placed(pose), self._node.base_T_tractor)

    def base_poses(self, tractor: Array) -> Array:
        return compose(tractor, invert(self._node.base_T_tractor))

    def goal_of(self, pose: Any) -> Array:
        """The reference point of the unit that a PoseStamped is the goal for."""
        return self.tractor_of(pose) if self._goal_is_the_tractors else self._placed(pose)

    def goal_pose_in(self, model: Model, state: Array) -> Array:
        """The pose in a state that is compared with a goal: the inverse of `goal_of`."""
        if self._goal_is_the_tractors:
            return self.base_poses(state[:3])
        pose: Array = model.poses(state)[-1]
        return pose

    def poses_of(self, path: Any, state: Array | None) -> Array:
        """The tractor's x, y and yaw along the base frame's Path. A missing yaw is NaN."""
        from ntrailer_ros.planning.checking.path_check import check_count
        from ntrailer_ros.planning.checking.path_fit import shifted

        check_count(len(path.poses))
        poses = np.full((len(path.poses), 3), np.nan)
        poses[:, :2] = [(each.pose.position.x, each.pose.position.y) for each in path.poses]
        turns = [each.pose.orientation for each in path.poses]
        parts = np.array([(turn.x, turn.y, turn.z, turn.w) for turn in turns])
        usable: Any = (abs(parts) < 1e9).all(axis=1) & parts.any(axis=1)
        # A planner that gives no orientations leaves them at zero or the identity, and some orient
        # only the start and the goal.
        oriented = usable & parts[:, :3].any(axis=1)
        if oriented[1:-1].any() or (len(poses) < 3 and parts[0, :3].any()):
            poses[usable, 2] = [yaw_of(turns[row]) for row in np.flatnonzero(usable)]
        frame = path.header.frame_id or path.poses[0].header.frame_id
        is_guided = getattr(self._node.settings, "guide", "")  # then it is of a reference point
        offset = (0.0, 0.0, 0.0) if is_guided else self._node.base_T_tractor
        return shifted(compose(self.map_T(frame), poses), offset, state)

    @property
    def _goal_is_the_tractors(self) -> bool:
        return bool(self._node.settings.tractor_goal) or len(self._node.vehicle.units) == 1

    def _placed(self, pose: Any) -> Array:
        planar = planar_pose(pose.pose.position, pose.pose.orientation)
        if not pose.header.frame_id and not any(planar):
            raise NtrailerError(
                "The pose was never filled in: it has no frame, and is all zero. Set its frame_id "
                "and position. A behaviour tree for one pose gives this when run through poses."
            )
        return compose(self.map_T(pose.header.frame_id), planar)

    def _on_map(self, grid: Grid, frame: str) -> None:
        if not (self.grid and frame == self.frame and grid.same_as(self.grid)):
            self.grid, self.frame = grid, frame
            self._combine(grid)

    def _on_mask(self, mask: Grid, frame: str) -> None:
        if not (self._mask and mask.same_as(self._mask[0])):
            self._mask = mask, frame
            if self.grid:
                self._combine(self.grid)

    def _combine(self, grid: Grid) -> None:
        from ntrailer_ros.planning.maps.collision import CollisionChecker
        from ntrailer_ros.planning.maps.keep_out import with_keep_out

        if self._mask:
            grid = with_keep_out(grid, self._mask[0])
            if self._mask[1] != self.frame:
                text = "The keep-out mask is taken to be in the map's frame. Publish it in that."
                self._node.warn_throttled("keep-out", text)
        self.obstacles = CollisionChecker(grid, self._node.settings.allow_unknown)
        self._changed(self.obstacles)
