"""What the launch files share."""

import atexit
import json
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from ament_index_python.packages import PackageNotFoundError, get_package_prefix
from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, LogInfo, OpaqueFunction, Shutdown
from launch_ros.actions import Node

from ntrailer_ros.common.errors import NtrailerError, quoted
from ntrailer_ros.common.options import Option
from ntrailer_ros.jobs.options import VEHICLE_WITH_DEFAULT
from ntrailer_ros.ros.parameters import NAMESPACE, USE_SIM_TIME, VIEW_ADDRESS, converted
from ntrailer_ros.ros.starting.graph import (
    OUR_PACKAGE,
    NodeSpec,
    beside_robot,
    common_parameters,
    view_node,
)
from ntrailer_ros.ros.starting.robot_tf import fitted_to_robot
from ntrailer_ros.ros.starting.rviz import fit_text_height, fitted_config
from ntrailer_ros.viewer.address import PORT, has_display

# A process takes about 100 MB, so the nodes share one. But a robot's estimate and its commands must
# never wait for a search, a path check or a drawing, so these nodes get one each.
_OWN_PROCESS = ("robot_node", "planner_node", "trailer_steering_node", "view_node")
_COMMON = (
    VEHICLE_WITH_DEFAULT,
    NAMESPACE,
    USE_SIM_TIME,
    Option("rviz", True, "Open RViz."),
    Option("view", "false", "Serve the live page: true, or a port."),
    VIEW_ADDRESS,
    Option("params_file", "", "A ROS parameter file for the nodes."),
    Option("remap", "", "Topics to rename, such as 'odom:=/wheel/odom cmd_vel:=/tug/cmd_vel'."),
)


def launch_description(
    arguments: Iterable[Option],
    contents: Callable[[dict[str, Any], dict[str, Any]], list[Any]],
    usual_tf: str = "shared",
) -> Any:
    """A launch with the common arguments, RViz and the live page.

    Args:
        arguments: The file's own launch arguments. One with a common name replaces that.
        contents: Gets every node's common parameters, and the arguments' checked values by name
            (`view` is a port, or 0). Returns `NodeSpec`s and any other launch actions.
        usual_tf: The convention of a namespaced robot that has not started yet.
    """
    options = {option.name: option for option in (*_COMMON, *arguments)}.values()

    def expand(context: Any) -> list[Any]:
        values = converted(options, context.launch_configurations)
        values["view"] = _view_port(values["view"])
        common = common_parameters(values["vehicle"], values["namespace"], values["use_sim_time"])
        if "base_frame" in values:
            common, rules = fitted_to_robot(common, values["tf"], usual_tf)
            values["remap"] = " ".join([values["remap"], *rules])
            common = beside_robot(common, values["base_frame"])
        items = contents(common, values)
        nodes = [item for item in items if isinstance(item, NodeSpec)]
        if values["view"]:
            items.append(view_node(common, nodes, values["view"], values["view_address"]))
        if values["rviz"]:
            fit_text_height(common, nodes)
            items.append(_rviz(common, nodes, values))
        specs = [item for item in items if isinstance(item, NodeSpec)]
        actions = [item for item in items if not isinstance(item, NodeSpec)]
        return [*_processes(specs, values), *actions]

    return LaunchDescription([*map(_declaration, options), OpaqueFunction(function=expand)])


def _declaration(option: Option) -> Any:
    text = str(option.default).lower() if isinstance(option.default, bool) else str(option.default)
    default = None if option.required else text
    return DeclareLaunchArgument(option.name, default_value=default, description=option.help)


def _view_port(text: str) -> int:
    if text.strip().isdecimal() and int(text) > 1:
        return int(Option("view", 0, "", 2, 65535).convert(text))
    return PORT if Option("view", False, "").convert(text) else 0


def _remappings(text: str) -> list[tuple[str, str]]:
    rules = [rule.partition(":=") for rule in text.split()]
    if not all(old and new for old, _, new in rules):
        raise NtrailerError(f"remap is {quoted(text)}. Write OLD:=NEW, with spaces between pairs.")
    return [(old, new) for old, _, new in rules]


def _parameter_files(name: str) -> list[str]:
    path = os.path.abspath(os.path.expanduser(name))
    if name and not os.path.isfile(path):  # launch would only warn
        raise NtrailerError(f"params_file: there is no file {quoted(name)}. Check its path.")
    return [path] if name else []


def _processes(specs: list[NodeSpec], values: dict[str, Any]) -> Iterator[Any]:
    if missing := sorted(name for name in {s.package for s in specs} if not _is_installed(name)):
        debs = " ".join(f"ros-$ROS_DISTRO-{name.replace('_', '-')}" for name in missing)
        raise NtrailerError(f"This needs {', '.join(missing)}. Run: sudo apt install {debs}")
    alone = [s for s in specs if s.executable in _OWN_PROCESS or s.package != OUR_PACKAGE]
    if shared := [(spec.executable, spec.parameters) for spec in specs if spec not in alone]:
        yield _process(NodeSpec("container", {}), values, [json.dumps(shared)])
    yield from (_process(spec, values, []) for spec in alone)


def _is_installed(package: str) -> bool:
    try:
        return bool(get_package_prefix(package))
    except PackageNotFoundError:
        return False


def _process(spec: NodeSpec, values: dict[str, Any], arguments: list[str]) -> Any:
    def on_exit(event: Any, _: Any) -> Any:
        # Status 2 is bad input, which the node has just explained. After a crash the rest runs on.
        reason = f"{spec.executable} refused its input"
        return Shutdown(reason=reason) if event.returncode == 2 else None

    # Our nodes' parameters are the launch's arguments. Those of others are only our advice.
    files, is_ours = _parameter_files(values["params_file"]), spec.package == OUR_PACKAGE
    return Node(
        package=spec.package,
        executable=spec.executable,
        name=spec.name,
        arguments=arguments,
        namespace=values["namespace"],
        parameters=[*files, spec.parameters] if is_ours else [spec.parameters, *files],
        remappings=[*spec.remappings, *_remappings(values["remap"])],
        output="screen",
        on_exit=on_exit,
    )


def _rviz(common: dict[str, Any], nodes: list[NodeSpec], values: dict[str, Any]) -> Any:
    if not _is_installed("rviz2"):
        return LogInfo(msg="RViz is not installed (package rviz2). Add view:=true for a live page.")
    if not has_display():
        return LogInfo(msg="There is no display for RViz. Add view:=true for a live page.")
    config = Path(tempfile.mkdtemp(prefix="ntrailer_")) / "ntrailer.rviz"
    atexit.register(shutil.rmtree, config.parent, ignore_errors=True)
    config.write_text(fitted_config(common, nodes))
    return Node(
        package="rviz2",
        executable="rviz2",
        namespace=values["namespace"],
        arguments=["-d", str(config)],
        parameters=[{"use_sim_time": common["use_sim_time"]}],
        remappings=_remappings(values["remap"]),
    )
