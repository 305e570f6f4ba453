"""Spins the nodes of a process, and shuts them down in order."""

import atexit
import faulthandler
import gc
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import rclpy
from rclpy.signals import SignalHandlerOptions

from ntrailer_ros.common.errors import NtrailerError
from ntrailer_ros.ros.node import TICK, VehicleNode, wall_timer
from ntrailer_ros.ros.rclpy_internals import DelegatingExecutor

EXIT_LIMIT = 10  # s from the request to stop until the process is ended by force
# The seconds for which a busy thread may keep Python's lock from another. A cycle of the estimator
# asks for the lock many times, so the default of 5 ms would make it late.
_SWITCH_INTERVAL = 0.001


class Session:
    """Nodes that run until Ctrl-C, SIGTERM, SIGHUP or `stop`. `nodes` share the caller's thread."""

    def __init__(self) -> None:
        self.executor = DelegatingExecutor()
        self.nodes: list[Any] = []
        self.stopped = False
        self.crashed: list[str] = []  # the names of isolated nodes
        self._threads: list[_NodeThread] = []

    def add(self, node: Any) -> Any:
        self.nodes.append(node)
        self.executor.add_node(node)
        return node

    def add_isolated(self, node: Any) -> None:
        """Give a node a thread, so that neither its slow callbacks nor its crash stop others."""
        sys.setswitchinterval(_SWITCH_INTERVAL)
        self._threads.append(_NodeThread(node, self.crashed))

    def remove_vehicle_nodes(self) -> None:
        self._close_threads()
        for node in reversed([node for node in self.nodes if isinstance(node, VehicleNode)]):
            node.on_exit()
            self.nodes.remove(node)
            self.executor.remove_node(node)
            node.destroy_node()

    def stop(self, *_: object) -> None:
        if not self.stopped:
            self.stopped = True
            _arm_exit_watchdog()

    def spin(self, until: Callable[[], bool] = lambda: False) -> None:
        # A wall timer ends each wait, so that a signal is seen. With a time-out, rclpy would create
        # a timer for each callback.
        first = self.nodes[0]
        waker = None if isinstance(first, VehicleNode) else wall_timer(first, TICK, lambda: None)
        while not self.stopped and rclpy.ok() and not until():
            for thread in self._threads:
                if not thread.ident:
                    thread.start()
            self.executor.spin_once()
        if waker:
            first.destroy_timer(waker)

    def close(self) -> None:
        """Destroy the nodes, in the reverse order of their adding."""
        try:
            self._close_threads()
            for node in reversed(self.nodes):
                if isinstance(node, VehicleNode):
                    node.on_exit()
            for _ in range(50):  # an action's result needs several turns, among waiting messages
                self.executor.spin_once(timeout_sec=0.002)
        finally:
            self.executor.shutdown()
            for node in reversed(self.nodes):
                node.destroy_node()

    def _close_threads(self) -> None:
        for thread in self._threads:
            thread.session.stopped = True  # it sees this by its next tick
        while self._threads:
            thread = self._threads.pop()
            if thread.ident:
                thread.join()
            else:
                thread.session.close()


class _NodeThread(threading.Thread):
    """Spins one node. If that crashes, the error is printed and the node leaves the graph."""

    def __init__(self, node: Any, crashed: list[str]) -> None:
        super().__init__(name=node.get_name())
        self.session, self._crashed = Session(), crashed
        self.session.add(node)

    def run(self) -> None:
        try:
            self.session.spin()
        except Exception:
            self._crashed.append(self.name)
            raise
        finally:
            self.session.close()


def _arm_exit_watchdog() -> None:
    """Print the stack and die after `EXIT_LIMIT`, even if DDS blocks and holds the GIL."""
    faulthandler.unregister(signal.SIGALRM)
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    faulthandler.register(signal.SIGALRM, file=2, chain=True)
    signal.alarm(EXIT_LIMIT)


@contextmanager
def ros_session(arguments: list[str] | None = None) -> Iterator[Session]:
    """Initialise ROS, and shut it down in order.

    A signal only sets a flag. rclpy's own handler would invalidate the context in the middle of a
    callback, and under `ros2 launch` Ctrl-C arrives twice.
    """
    rclpy.init(args=arguments, signal_handler_options=SignalHandlerOptions.NO)
    atexit.register(gc.freeze)  # collecting the libraries' objects is most of an exit's time
    session = Session()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup
            signal.signal(number, session.stop)
    try:
        yield session
    finally:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        session.stop()
        try:
            session.close()
        finally:
            rclpy.try_shutdown()
            signal.alarm(0)
    if session.crashed:
        sys.exit(f"Error: {', '.join(session.crashed)} crashed. The traceback is above.")


def run_node(make_node: Callable[[], Any]) -> None:
    """The `main` of one node's executable."""
    run_session(lambda session: session.add(make_node()))


def run_session(add_nodes: Callable[[Session], object]) -> None:
    """An executable's `main`. Bad parameters end it with a message and status 2."""
    try:
        with ros_session() as session:
            add_nodes(session)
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
    finally:
        _arm_exit_watchdog()  # DDS has threads to end as the process does
