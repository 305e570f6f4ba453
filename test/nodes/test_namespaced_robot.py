"""`ntrailer robot` in a namespace, beside a robot of either convention."""

import pytest

from support.ros import LATCHED

# isort: split
from tf2_msgs.msg import TFMessage

from ntrailer_ros.ros.conversions import transform_message

ROBOT = "robot", "--vehicle", "trailer_robot", "--namespace", "tug1"


def odometry(graph, topic, prefix):
    """What publishes the robot's pose once."""
    publisher = graph.node.create_publisher(TFMessage, topic, 10)
    link = transform_message(f"{prefix}odom", f"{prefix}base_link")

    def publish():
        link.header.stamp = graph.node.get_clock().now().to_msg()
        publisher.publish(TFMessage(transforms=[link]))

    return publish


@pytest.mark.parametrize(
    ("topic", "prefix", "other"),
    [("/tug1/tf", "", "/tf"), ("/tf", "tug1/", "/tug1/tf"), ("/tug1/tf", "tug1/", "/tf")],
)
def test_the_trailer_joins_the_robots_own_tree(graph, topic, prefix, other):
    moving, fixed = (
        graph.listen(TFMessage, topic),
        graph.listen(TFMessage, f"{topic}_static", LATCHED),
    )

    def root_of_trailer():
        links = (link for message in (*moving, *fixed) for link in message.transforms)
        parents, frame = {k.child_frame_id: k.header.frame_id for k in links}, f"{prefix}trailer"
        while frame in parents:
            frame = parents[frame]
        return frame

    graph.ntrailer(*ROBOT)
    graph.wait(lambda: root_of_trailer() == f"{prefix}odom", each=odometry(graph, topic, prefix))
    assert not graph.node.count_publishers(other)


def test_a_robot_that_has_the_other_convention_is_named(graph):
    process = graph.ntrailer(*ROBOT, "--tf", "shared")
    graph.wait(lambda: "tf:=namespaced" in process.output, each=odometry(graph, "/tug1/tf", ""))
