"""The subscription to `vehicle_state`, for the nodes that work from it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.common.errors import NtrailerError
from ntrailer_ros.msg import VehicleState
from ntrailer_ros.ros.node import VehicleNode, any_publisher


class Sample(NamedTuple):
    """A checked `vehicle_state`: finite, regular, and of this node's vehicle."""

    header: Any
    state: Array
    control: Array
    twists: Array
    distance: float
    is_new_run: bool  # the vehicle was placed anew, or this is the first sample


def subscribe_to_state(node: VehicleNode, callback: Callable[[Sample], None], depth: int) -> None:
    model = node.model
    last: list[Any] = []

    def receive(message: Any) -> None:
        try:
            if tuple(message.state_names) != model.state_names:
                raise NtrailerError("It is of another vehicle. Give all nodes the same file.")
            state, control = np.array(message.state), np.array(message.control)
            twists = model.twists(state, control)
            if not 0 <= message.distance < 1e15:
                raise NtrailerError("Its distance is negative or not finite.")
        except NtrailerError as error:
            node.warn_sparingly("vehicle_state", f"Dropped a message on 'vehicle_state': {error}")
            return
        # A late command can revise the distance a little; a looping bag sets it far back.
        distance = message.distance
        is_new = not last or last[0] != message.placement or distance < last[1] - 5.0
        last[:] = message.placement, distance if is_new else max(distance, last[1])
        callback(Sample(message.header, state, control, twists, last[1], is_new))

    node.create_subscription(VehicleState, "vehicle_state", receive, any_publisher(depth))
