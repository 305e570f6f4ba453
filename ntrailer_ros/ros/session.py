"""Running nodes, and ending them quietly."""

from __future__ import annotations

import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions

from ntrailer_ros.common.errors import NtrailerError
from ntrailer_ros.ros.node import wall_timer


class _Executor(SingleThreadedExecutor):  # type: ignore[misc]
    """Leaves the messages of an inlet for its inbox to take."""

    def _take_subscription(self, sub: Any) -> Any:
        if inbox := getattr(sub, "inbox", None):
            inbox.read(prompt_only=True)
            return None  # to every rclpy: there was no message
        return super()._take_subscription(sub)


class Session:
    """Nodes that share one thread until Ctrl-C, SIGTERM, SIGHUP or `stop`."""

    def __init__(self) -> None:
        self.executor = _Executor()
        self.nodes: list[Any] = []
        self.stopped = False

    def add(self, node: Any) -> Any:
        self.nodes.append(node)
        self.executor.add_node(node)
        return node

    def stop(self, *_: object) -> None:
        self.stopped = True

    def spin(self, until: Callable[[], bool] = lambda: False) -> None:
        # This ends each wait in time to see a signal. A time-out would make a timer per callback.
        waker = wall_timer(self.nodes[0], 0.2, lambda: None)
        while not self.stopped and rclpy.ok() and not until():
            self.executor.spin_once()
        self.nodes[0].destroy_timer(waker)


@contextmanager
def ros_session(arguments: list[str] | None = None) -> Iterator[Session]:
    """Initialise ROS, and shut it down in order.

    A signal only sets a flag. rclpy's own handler would invalidate the context in the middle of a
    callback, and under `ros2 launch` Ctrl-C arrives twice.
    """
    rclpy.init(args=arguments, signal_handler_options=SignalHandlerOptions.NO)
    session = Session()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup
            signal.signal(number, session.stop)
    try:
        yield session
    finally:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        session.executor.shutdown()
        for node in reversed(session.nodes):
            node.destroy_node()
        rclpy.try_shutdown()


def run_node(make_node: Callable[[], Any]) -> None:
    """An executable's `main`. Bad parameters end it with a message and status 2."""
    try:
        with ros_session() as session:
            session.add(make_node())
            session.spin()
    except KeyboardInterrupt:
        pass
    except (NtrailerError, RuntimeError) as error:
        # rcl reports a parameter file that it cannot parse as a RuntimeError.
        if isinstance(error, RuntimeError) and "parse" not in str(error):
            raise
        hint = "" if isinstance(error, NtrailerError) else "\n'ntrailer check FILE' may say more."
        print(f"Error: {error}{hint}", file=sys.stderr)
        sys.exit(2)
