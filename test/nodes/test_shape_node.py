import pytest

from support.ros import LATCHED, Graph
from support.vehicles import model_of

# isort: split
from geometry_msgs.msg import Polygon
from std_msgs.msg import String
from visualization_msgs.msg import Marker, MarkerArray

from ntrailer_ros.model.frames import FrameTree
from ntrailer_ros.msg import VehicleState
from ntrailer_ros.vehicle.urdf import to_urdf


def test_a_late_viewer_gets_the_vehicle_its_trail_the_urdf_and_the_footprint():
    model = model_of("semi")
    with Graph() as graph:
        graph.start("shape_node", vehicle_file="semi")
        publisher = graph.publisher(VehicleState, "vehicle_state")
        started = []  # a footprint shows that the node has the first state
        graph.node.create_subscription(Polygon, "footprint", started.append, LATCHED)
        message = VehicleState(state_names=model.state_names, control=[1.0, 0.0])
        for state in model.rollout([0, 0, 0, 0, 0.65], [[1, 0]] * 24, 0.5):
            message.state = state.tolist()
            publisher.publish(message)
            graph.spin(0.02)
            graph.wait(lambda: started, "the start", each=lambda: publisher.publish(message))
        urdf = graph.listen(String, "robot_description", LATCHED)
        outlines = graph.listen(Polygon, "footprint", LATCHED)
        arrays = graph.listen(MarkerArray, "markers")
        graph.wait(
            lambda: urdf and outlines and len(arrays) > 15, each=lambda: publisher.publish(message)
        )

        assert urdf[0].data == to_urdf(model.vehicle)
        assert max(point.x for point in outlines[-1].points) == pytest.approx(5.2)
        assert max(point.y for point in outlines[-1].points) > 10  # the trailer, far to the left
        shown = {(m.ns, m.id): m for a in arrays for m in a.markers if m.action == Marker.ADD}
        groups = [group for group, _ in shown]
        assert groups.count("bodies") == 2 and groups.count("wheels") == 10
        assert {"drawbars", "swept_area", "trail/tractor", "trail/trailer"} <= set(groups)
        assert shown["trail/trailer", 0].points[0].x == pytest.approx(-7.2)
        assert shown["bodies", 1].color.r > 0.8 > shown["bodies", 1].color.b  # near its limit
        tree = FrameTree(model)
        frames = {"odom", *(link.child for link in (*tree.moving, *tree.static))}
        assert {marker.header.frame_id for marker in shown.values()} <= frames

        arrays.clear()
        message.placement += 1
        graph.wait(
            lambda: any(a.markers[0].action == Marker.DELETEALL for a in arrays),
            each=lambda: publisher.publish(message),
        )
