"""What ros/rclpy_internals.py assumes of rclpy. If one of these fails, adapt that module."""

import ast
import inspect
import time

import pytest

import support.ros  # noqa: F401 (skips this file without ROS)
from harness.files import ROOT

# isort: split
from rclpy.action import ActionServer
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from std_msgs.msg import Int32

from ntrailer_ros.ros import rclpy_internals as internals

FIX = "Adapt ntrailer_ros/ros/rclpy_internals.py to this rclpy."


@pytest.fixture
def loop(graph):
    """A matched publisher and subscription, on a node that nothing spins, and what it heard."""
    node, heard = Node("loop", context=graph.node.context), []
    subscription = node.create_subscription(Int32, "numbers", heard.append, 10)
    yield node, graph.publisher(Int32, "numbers"), subscription, heard
    node.destroy_node()


def test_a_subscriptions_handle_gives_messages_with_their_times(graph, loop):
    _, publisher, subscription, _ = loop
    assert hasattr(subscription.handle, "take_message"), f"take_message is gone. {FIX}"
    before, taken = time.time_ns(), []
    for number in range(3):
        publisher.publish(Int32(data=number))

    def has_all():
        batch = internals.take_messages(subscription, limit=2)
        assert len(batch) <= 2
        taken.extend(batch)
        return len(taken) == 3

    graph.wait(has_all, "three messages")
    assert [message.data for message, *_ in taken] == [0, 1, 2]
    for _, sent, received in taken:
        assert before <= sent <= time.time_ns(), f"The times have changed. {FIX}"
        assert received == 0 or sent <= received <= time.time_ns()


@pytest.mark.parametrize("delegated", [True, False])
def test_the_executor_leaves_only_a_delegated_subscriptions_messages(graph, loop, delegated):
    assert hasattr(SingleThreadedExecutor, "_take_subscription"), f"The hook is gone. {FIX}"
    (node, publisher, subscription, heard), taken = loop, []
    if delegated:
        internals.delegate_taking(
            subscription, lambda: taken.extend(internals.take_messages(subscription, 10))
        )
    executor = internals.DelegatingExecutor(context=node.context)
    executor.add_node(node)
    publisher.publish(Int32(data=7))
    graph.wait(lambda: heard or taken, "the message", each=lambda: executor.spin_once(0.01))
    executor.shutdown()
    expected = (1, 0) if delegated else (0, 1)
    assert (len(taken), len(heard)) == expected, f"_take_subscription is not called. {FIX}"


def test_an_action_server_has_a_hook_for_a_results_request():
    hook = getattr(ActionServer, "_execute_get_result_request", None)
    assert inspect.iscoroutinefunction(hook), f"The hook is gone. {FIX}"


def test_event_handlers_can_be_left_out(graph):
    node = graph.node
    out = node.create_publisher(Int32, "a", 1, event_callbacks=internals.no_publisher_events())
    quiet = internals.no_subscription_events()
    into = node.create_subscription(Int32, "a", print, 1, event_callbacks=quiet)
    assert out.event_handlers == into.event_handlers == [], FIX


def test_no_other_module_uses_a_private_name_of_rclpy():
    classes = SingleThreadedExecutor, Node
    private = {name for kind in classes for name in dir(kind) if name[0] == "_" != name[1]}
    private |= {"take_message", "_rclpy", "rclpy_implementation", internals.UNKNOWN_NODE}
    found = []
    for room in ("ros", "nodes"):
        for path in (ROOT / "ntrailer_ros" / room).rglob("*.py"):
            for part in ast.walk(ast.parse(path.read_text())):
                names = (getattr(part, field, None) for field in ("attr", "name", "value"))
                found += [(path.name, n) for n in names if isinstance(n, str) and n in private]
    assert {file for file, _ in found} == {"rclpy_internals.py"}, found
