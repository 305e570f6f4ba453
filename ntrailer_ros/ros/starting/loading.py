"""Loads nodes into a session by their executables' names, as a component container does.

`main` is the executable `container`, in which the launch files run most of their nodes.
"""

import json
import sys
from collections.abc import Sequence
from importlib import import_module

from rclpy.node import Node
from rclpy.parameter import Parameter

from ntrailer_ros.common.errors import NtrailerError
from ntrailer_ros.ros.session import Session, run_session
from ntrailer_ros.ros.starting.graph import NodeSpec


def add_nodes(session: Session, specs: Sequence[NodeSpec], namespace: str = "") -> None:
    """The first node runs on the session's thread, and each other on one of its own."""
    for spec in specs:
        make = import_module(f"ntrailer_ros.nodes.{spec.executable}").NODE
        overrides = [Parameter(name, value=value) for name, value in spec.parameters.items()]
        node = make.__new__(make)
        try:
            node.__init__(namespace=namespace, parameter_overrides=overrides)
        except NtrailerError:
            # Or it would stay in the graph of a run that goes on. Its own method needs it whole.
            Node.destroy_node(node)
            raise
        if spec is specs[0]:
            session.add(node)
        else:
            session.add_isolated(node)


def main() -> None:
    """The first argument is a JSON list of `NodeSpec`s. ROS's arguments apply to all of them."""
    specs = [NodeSpec(*spec) for spec in json.loads(sys.argv[1])]
    run_session(lambda session: add_nodes(session, specs))


if __name__ == "__main__":
    main()
