"""Where a namespaced robot has its TF, and whether its frames have a prefix."""

import time
from typing import Any

_LISTENING = 3.0  # s; DDS can take nearly that long to discover a publisher


def fitted_to_robot(
    common: dict[str, Any], convention: str, fallback: str
) -> tuple[dict[str, Any], list[str]]:
    """Every node's parameters, and their remapping rules.

    Args:
        common: The parameters, with the namespace as `frame_prefix`.
        convention: `shared` for prefixed frames on /tf, `namespaced` for plain ones on
            /NAMESPACE/tf as in Nav2, or `auto` to listen to the robot.
        fallback: The convention of a robot that cannot be heard.
    """
    if not (prefix := common.get("frame_prefix")):
        return common, []
    own, shared = _frames_heard(prefix) if convention == "auto" else (set(), set())
    has_prefix = any(frame.lstrip("/").startswith(prefix) for frame in own or shared)
    if convention == "auto":
        convention = "namespaced" if own else "shared" if has_prefix else fallback
    if convention == "shared":
        return common, []
    plain = {name: value for name, value in common.items() if name != "frame_prefix"}
    return common if has_prefix else plain, ["/tf:=tf", "/tf_static:=tf_static"]


def _frames_heard(prefix: str) -> tuple[set[str], set[str]]:
    """The frames on the namespace's own TF topics, and those on the shared ones."""
    import rclpy
    from rclpy.executors import SingleThreadedExecutor
    from rclpy.qos import qos_profile_sensor_data
    from tf2_msgs.msg import TFMessage

    from ntrailer_ros.ros.node import LATCHED

    context, frames = rclpy.Context(), {prefix: set[str](), "": set[str]()}
    context.init([])
    node = rclpy.create_node("tf_probe", context=context)
    for namespace, heard in frames.items():

        def receive(message: Any, heard: set[str] = heard) -> None:
            heard.update(link.child_frame_id for link in message.transforms)

        node.create_subscription(TFMessage, f"/{namespace}tf", receive, qos_profile_sensor_data)
        node.create_subscription(TFMessage, f"/{namespace}tf_static", receive, LATCHED)
    executor, end = SingleThreadedExecutor(context=context), time.monotonic() + _LISTENING
    executor.add_node(node)
    while time.monotonic() < end and not frames[prefix]:
        executor.spin_once(timeout_sec=0.1)
    executor.shutdown()
    node.destroy_node()
    context.shutdown()
    return frames[prefix], frames[""]
