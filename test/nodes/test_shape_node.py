import pytest

from support.ros import LATCHED, Graph
from support.vehicles import model_of

# isort: split
from geometry_msgs.msg import Polygon, PolygonStamped
from std_msgs.msg import String
from visualization_msgs.msg import Marker, MarkerArray

from ntrailer_ros.model.frames import FrameTree
from ntrailer_ros.msg import HitchEstimate, PlanStatus, VehicleState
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
        stamped = graph.listen(PolygonStamped, "footprint_stamped", LATCHED)
        arrays = graph.listen(MarkerArray, "markers")
        graph.wait(
            lambda: urdf and outlines and len(arrays) > 15, each=lambda: publisher.publish(message)
        )

        assert urdf[0].data == to_urdf(model.vehicle)
        assert max(point.x for point in outlines[-1].points) == pytest.approx(5.2)
        assert max(point.y for point in outlines[-1].points) > 10  # the trailer, far to the left
        graph.wait(lambda: stamped and stamped[-1].polygon == outlines[-1])
        assert stamped[-1].header.frame_id == "base_link"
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

        # Unhitched, only the tractor is left, also in the URDF.
        alone = model.vehicle.first_units(1)
        message.unit_names, message.state = alone.unit_names, [0.0, 0.0, 0.0, 0.3]
        message.state_names = [name for name in model.state_names if name != "trailer.yaw"]
        graph.wait(
            lambda: (
                urdf[-1].data == to_urdf(alone)
                and [m.id for m in arrays[-1].markers if m.ns == "bodies"] == [0]
            ),
            each=lambda: publisher.publish(message),
        )


def test_beside_a_robot_all_is_drawn_from_its_base_frame(graph):
    model = model_of("semi")
    graph.start("shape_node", vehicle_file="semi", base_frame="chassis", base_pose=[2.0, 0.0, 0.0])
    states = graph.publisher(VehicleState, "vehicle_state")
    assert not graph.node.count_subscribers("/hitch_estimate")  # nobody is looking yet
    estimates = graph.node.create_publisher(HitchEstimate, "hitch_estimate", 1)
    statuses = graph.node.create_publisher(PlanStatus, "plan_status", LATCHED)
    statuses.publish(PlanStatus(status="no_path", message="Walled in."))
    arrays = graph.listen(MarkerArray, "markers")
    outlines = graph.listen(Polygon, "footprint", LATCHED)
    state = VehicleState(state_names=model.state_names, control=[0.0, 0.0])
    state.state = [50.0, 0.0, 1.0, 1.0, 0.0]
    estimate = HitchEstimate(
        unit_names=["trailer"], standard_deviations=[0.1], sources=["gyro"], lost=[False]
    )

    def send():
        states.publish(state)
        estimates.publish(estimate)

    def latest():
        return {(m.ns, m.id): m for m in arrays[-1].markers} if arrays else {}

    graph.wait(
        lambda: (
            outlines
            and "Walled" in getattr(latest().get(("caption", 0)), "text", "")
            and ("uncertainty", 1) in latest()
        ),
        each=send,
    )
    shown = latest()
    assert "5.7" in shown["caption", 0].text
    assert {m.header.frame_id for m in shown.values() if m.action == Marker.ADD} == {"chassis"}
    assert shown["bodies", 1].pose.position.x == pytest.approx(-2 - 7.2 + 2.5)
    assert max(point.x for point in outlines[-1].points) == pytest.approx(5.2 - 2)
    assert not graph.node.count_publishers("/robot_description")

    assert graph.set_parameter("shape_node", "show_uncertainty", False).successful
    graph.wait(lambda: latest()["uncertainty", 1].action == Marker.DELETE, each=send)
