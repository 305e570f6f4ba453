"""A bag means what the live graph meant: mountings, the clock, joints and flags of validity."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ntrailer_ros import NtrailerError, load_vehicle, replay
from ntrailer_ros.jobs.inspect import inspect
from ntrailer_ros.logs.bags.message_types import rosbags
from ntrailer_ros.logs.reading import read_log
from ntrailer_ros.vehicle.building import vehicle_from_dict
from ntrailer_ros.vehicle.types import UrdfJoint, UrdfLink
from support.bags import EPOCH, mapping, message, number_records, odometry, write_bag

ROBOT, SEMI = load_vehicle("trailer_robot"), load_vehicle("semi")
TOWED = ROBOT.unit_names[1]
T = np.arange(41) / 4
TIMES = (EPOCH + T).tolist()
SPEED = number_records("/speed", T, np.ones(len(T)))


def read(tmp_path, records, *signals, vehicle=ROBOT, **options):
    path = write_bag(tmp_path / f"bag{len(list(tmp_path.iterdir()))}", records, **options)
    return read_log(path, vehicle, mapping(*signals), needs_drive=False)


def values(log, name):
    return log.drive.signals[name][~np.isnan(log.drive.signals[name])]


def link(parent, child, x=0.0, y=0.0, angles=(0, 0, 0), time=EPOCH):
    turn = zip("xyzw", Rotation.from_euler("xyz", angles).as_quat(), strict=True)
    fields = {f"transform__rotation__{axis}": part for axis, part in turn}
    fields |= {"transform__translation__x": x, "transform__translation__y": y}
    made = message("geometry_msgs/TransformStamped", time, child_frame_id=child, **fields)
    made.header.frame_id = parent
    return made


def static(*links):
    return [("/tf_static", EPOCH, message("tf2_msgs/TFMessage", transforms=[k])) for k in links]


def imu(rates, topic="/imu", **fields):
    fields |= {f"angular_velocity__{axis}": rate for axis, rate in zip("xyz", rates, strict=True)}
    fields["header__frame_id"] = "imu"
    return [(topic, t, message("sensor_msgs/Imu", t, **fields)) for t in TIMES]


def fixes(topic="/fix", north=0.0, status=0):
    """At 1 m/s along a meridian."""
    fields = {"longitude": 11.0, "status__status": status, "header__frame_id": "antenna"}
    latitudes = 48 + (north + T) / 111_190
    return [
        (topic, t, message("sensor_msgs/NavSatFix", t, latitude=latitude, **fields))
        for t, latitude in zip(TIMES, latitudes, strict=True)
    ]


def straight(frame="odom", child="base_link"):
    records = [("/odom", t, odometry(t, t - EPOCH, 0.0, 0.0, 1.0, 0.0)) for t in TIMES]
    for _, _, each in records:
        each.header.frame_id, each.child_frame_id = frame, child
    return records


@pytest.mark.parametrize(
    "angles", [(math.pi, 0, 0), (-math.pi / 2, 0, -math.pi / 2), (0.4, 0.7, 2)]
)
def test_an_imu_is_read_as_it_is_mounted(tmp_path, angles):
    mount = Rotation.from_euler("z", 1) * Rotation.from_euler("xyz", angles)
    records = SPEED + imu(mount.inv().apply([0.02, -0.03, 0.15]))
    records += static(
        link("base_link", "mast", angles=(0, 0, 1)), link("mast", "imu", angles=angles)
    )
    for signals in (), ("yaw_rate=/imu",):
        assert values(read(tmp_path, records, *signals), "yaw_rate") == pytest.approx(
            0.15, abs=1e-4
        )


def test_a_scale_that_made_up_for_an_upside_down_imu_still_does(tmp_path):
    records = SPEED + imu([0, 0, -0.15]) + static(link("imu", "base_link", angles=(math.pi, 0, 0)))
    for signals in (), ("yaw_rate,scale=-1",):
        assert values(read(tmp_path, records, *signals), "yaw_rate") == pytest.approx(0.15)


def test_an_antenna_on_tf_is_placed_from_the_origin_of_the_vehicles_file(tmp_path):
    axles = {"front": {"x": 0, "steering": "independent"}, "rear": {"x": -3}}
    car = vehicle_from_dict({"chain": ["car"], "units": {"car": {"axles": axles}}})
    log = read(tmp_path, fixes() + static(link("base_link", "antenna", -1, 0.5)), vehicle=car)
    assert log.poses_point == (2, 0.5)


def on_tf(*links):
    return [("/tf", EPOCH + k, made) for k, (_, _, made) in enumerate(static(*links))]


def test_an_imu_may_be_mounted_on_tf(tmp_path):
    records = SPEED + imu([0, 0, -0.15]) + static(link("mast", "imu"))
    records += on_tf(*[link("base_link", "mast", angles=(math.pi, 0, 0))] * 2)
    log = read(tmp_path, records)
    assert values(log, "yaw_rate") == pytest.approx(0.15)
    assert "upright" not in str(log.findings)


@pytest.mark.parametrize(
    "transforms",
    [
        static(link("base_link", "imu_link", angles=(math.pi, 0, 0))),
        static(link("base_link", "laser"), link("camera", "imu")),
        on_tf(link("base_link", "imu"), link("base_link", "imu", angles=(1, 0, 0))),
    ],
)
def test_an_imu_that_no_transform_places_is_warned_of(tmp_path, transforms):
    records = SPEED + imu([0, 0, -0.15]) + transforms
    assert "--signal yaw_rate,scale=-1" in str(read(tmp_path, records).findings.warnings)
    log = read(tmp_path, records, "yaw_rate,scale=-1")
    assert values(log, "yaw_rate") == pytest.approx(0.15)
    assert "upright" not in str(log.findings)


def test_a_towed_units_imu_is_its_gyro(tmp_path):
    records = straight() + imu([0, 0, -0.01], f"/{TOWED}/imu")
    log = read(tmp_path, records + static(link(TOWED, "imu", angles=(0, math.pi, 0))))
    assert values(log, f"{TOWED}.gyro") == pytest.approx(0.01)


@pytest.mark.parametrize("signals", [(), ("yaw_rate=/imu",)])
def test_an_imu_without_a_gyro_is_refused(tmp_path, signals):
    records = SPEED + imu([0, 0, 0], angular_velocity_covariance=[-1] + [0] * 8)
    with pytest.raises(NtrailerError, match="/imu has no gyro"):
        read(tmp_path, records, *signals)


def test_an_unset_status_is_a_fix_and_tf_places_the_antenna(tmp_path):
    records = fixes(status=-2) + static(link("base_link", "antenna", 1.5, -0.2))
    log = read(tmp_path, records)
    assert log.poses["y"].values[-1] == pytest.approx(10, abs=0.01)
    assert log.poses_point == (1.5, -0.2)
    tractor = replace(ROBOT.units[0], link=UrdfLink("base_link", x=0.25))
    own = replace(ROBOT, units=(tractor, *ROBOT.units[1:]))
    assert read(tmp_path, records, vehicle=own).poses_point == (1.75, -0.2)
    with pytest.raises(NtrailerError, match="it has no fix"):
        read(tmp_path, fixes(status=-1))


def test_an_odometry_of_a_frame_that_looks_back(tmp_path):
    records = straight(child="camera") + static(link("base_link", "camera", angles=(0, 0, math.pi)))
    assert values(read(tmp_path, records), "speed") == pytest.approx(-1)


@pytest.mark.parametrize("angles", [(0, 0, 0), (0, 0, 0.35), (0, 0, math.pi), (math.pi, 0, 1)])
def test_an_odometry_beside_the_axle_gives_the_tractors_speed_and_yaw(tmp_path, angles):
    mount, records = (
        Rotation.from_euler("xyz", angles),
        static(link("base_link", "ins", 0, 0.8, angles)),
    )
    own = {"linear": mount.inv().apply([0.84, 0, 0]), "angular": mount.inv().apply([0, 0, 0.2])}
    for t, yaw in zip(TIMES, 0.2 * T, strict=True):  # 1 m/s on a radius of 5 m
        parts = {f"twist__twist__{name}": vector for name, vector in own.items()}
        parts["pose__pose__position"] = 4.2 * math.sin(yaw), 5 - 4.2 * math.cos(yaw)
        parts["pose__pose__orientation"] = (Rotation.from_euler("z", yaw) * mount).as_quat()
        fields = {f"{k}__{a}": n for k, v in parts.items() for a, n in zip("xyzw", v, strict=False)}
        records.append(
            ("/odom", t, message("nav_msgs/Odometry", t, child_frame_id="ins", **fields))
        )
    log = read(tmp_path, records)
    assert values(log, "speed") == pytest.approx(1, abs=1e-3) and not log.findings.warnings
    yaws = read(tmp_path, records, "speed=none").poses["yaw"].values
    assert np.exp(1j * yaws) == pytest.approx(np.exp(0.2j * T), abs=1e-3)


@pytest.mark.parametrize(("frame", "rate"), [("ins", 0.15), ("map_ned", -0.15)])
def test_a_stamped_twist_is_turned_if_its_frame_is_on_the_tractor(tmp_path, frame, rate):
    fields = {"header__frame_id": frame, "twist__linear__x": 1.0, "twist__angular__z": -0.15}
    records = [("/vel", t, message("geometry_msgs/TwistStamped", t, **fields)) for t in TIMES]
    over = {"angles": (math.pi, 0, 0)}
    records += static(link("base_link", "ins", **over), link("map", "map_ned", **over))
    assert values(read(tmp_path, records), "yaw_rate") == pytest.approx(rate)


@pytest.mark.parametrize("stamps", ["simulated", "wall"])
def test_a_simulators_clock_times_every_topic(tmp_path, stamps):
    simulated = 100 + np.minimum(T / 2, 2) + np.maximum(T - 4, 0) / 4  # it slows down further
    records = number_records("/steering_angle", T, T / 100)
    for wall, now in zip(TIMES, simulated.tolist(), strict=True):
        tick = message(
            "rosgraph_msgs/Clock", clock__sec=int(now), clock__nanosec=int(now % 1 * 1e9)
        )
        stamp = now if stamps == "simulated" else wall
        twist = message("geometry_msgs/TwistStamped", stamp, twist__linear__x=2.0)
        records += [("/clock", wall, tick), ("/vel", wall, twist)]
    log = read(tmp_path, records, vehicle=SEMI)
    assert log.drive.t == pytest.approx(simulated) and not log.findings.warnings


def joints(position, topic="/joint_states", frame="", name="pin"):
    fields = {"name": [name], "position": [position], "header__frame_id": frame}
    return [(topic, t, message("sensor_msgs/JointState", t, **fields)) for t in TIMES]


def test_a_urdfs_hitch_joint_is_read_with_its_sign_and_zero(tmp_path):
    towed = replace(ROBOT.units[1], joint=UrdfJoint("pin", -1.0, 0.1))
    vehicle, name = replace(ROBOT, units=(ROBOT.units[0], towed)), f"{TOWED}.articulation"
    named = f"{name}=/joint_states:position[pin]"
    for signals in (), (named,), (f"{named},scale=-1,offset=0.1",):
        log = read(tmp_path, straight() + joints(-0.3), *signals, vehicle=vehicle)
        assert values(log, name) == pytest.approx(0.4)
    for no_sensor in joints(0.0), joints(-0.3, frame="ntrailer_ros"):
        assert name not in read(tmp_path, straight() + no_sensor, vehicle=vehicle).drive.signals
    both = straight() + joints(-0.3) + joints(-0.2, frame="ntrailer_ros")
    assert values(read(tmp_path, both, vehicle=vehicle), name) == pytest.approx(0.4)


def urdf_joint(name, parent, place, axis):
    return (
        f'<link name="{name}_link"/><joint name="{name}" type="continuous"><axis xyz="{axis}"/>'
        f'<parent link="{parent}"/><child link="{name}_link"/><origin xyz="{place}"/></joint>'
    )


@pytest.mark.parametrize(("name", "up"), [("steer", 1), ("steer", -1), ("fork", -1)])
def test_a_urdfs_steering_joint_is_read_with_its_sign(tmp_path, name, up):
    parts = [urdf_joint(f"wheel{y}", "base_link", f"0 {y} 0.3", "0 1 0") for y in (1, -1)]
    parts += [urdf_joint(name, "base_link", "2 0 0.3", f"0 0 {up}")]
    parts += [urdf_joint("front_wheel", f"{name}_link", "0 0 0", "0 1 0")]
    file = tmp_path / "tricycle.urdf"
    file.write_text(f'<robot name="r"><link name="base_link"/>{"".join(parts)}</robot>')
    vehicle, records = load_vehicle(f"{file}?steer={name}"), SPEED + joints(0.3 * up, name=name)
    named = f"steering_angle=/joint_states:position[{name}]"
    for signals in [(named,), (f"{named},scale={up}",), *([()] if name == "steer" else [])]:
        log = read(tmp_path, records, *signals, vehicle=vehicle)
        assert values(log, "steering_angle") == pytest.approx(0.3)


def test_a_loaders_joint_that_is_named_steering_keeps_its_sign(tmp_path):
    front = {"axles": {"axle": {"x": 0.5}}, "rear_hitch": {"x": 0}}
    rear = {"axles": {"axle": {"x": -0.5}}, "front_hitch": {"x": 0}}
    units = {"front": front, "rear": rear | {"joint": {"name": "steering", "sign": -1}}}
    loader = vehicle_from_dict({"drive": "articulated", "chain": list(units), "units": units})
    path = write_bag(tmp_path / "bag", SPEED + joints(-0.3, name="steering"))
    yaw = replay(path, loader, no_report=True).states["front.yaw"][-1]
    assert yaw == pytest.approx(10 * math.tan(0.15) / 0.5, abs=0.01)


@pytest.mark.parametrize(
    ("flag", "steering_too"),
    [("bool speed_valid", 0), ("uint8 speedValid", 0), ("bool is_valid", 1), ("bool valid", 1)],
)
def test_a_flag_of_validity_counts_at_any_depth(tmp_path, flag, steering_too):
    typesys = rosbags("typesys")
    store = typesys.get_typestore(typesys.Stores.ROS2_JAZZY)
    text = f"float64 speed_kph\nfloat64 steering_angle_rad\n{flag}\nbool invalid"
    for name, fields in ("Inner", text), ("Outer", "demo/Inner state"):
        store.register(typesys.get_types_from_msg(fields, f"demo/msg/{name}"))
    inner, outer = store.types["demo/msg/Inner"], store.types["demo/msg/Outer"]
    states = [inner(0.0, 0.2, 0, 0) if row == 7 else inner(7.2, 0.1, 1, 0) for row in range(41)]
    records = [("/can", t, outer(state)) for t, state in zip(TIMES, states, strict=True)]
    log = read(tmp_path, records, vehicle=SEMI, store=store)
    assert values(log, "speed") == pytest.approx([2] * 40)
    assert len(values(log, "steering_angle")) == 41 - steering_too


def test_a_gear_that_is_not_used_is_named(tmp_path):
    log = read(tmp_path, straight() + number_records("/gear", T, np.sign(5 - T)))
    assert "'/gear:data' is not used. The vehicle reverses only" in " ".join(log.findings.notes)


def chassis_bag(tmp_path, others):
    typesys = rosbags("typesys")
    store = typesys.get_typestore(typesys.Stores.ROS2_JAZZY)
    text = "float64 steeringAngle\nfloat64 wheelVelocity\nfloat64 wheelVelocityOld\nbool valid"
    store.register(typesys.get_types_from_msg(text, "demo/msg/Chassis"))
    make = store.types["demo/msg/Chassis"]
    bursts = [EPOCH + row // 3 / 20 + row % 3 / 500 for row in range(600)]
    records = [
        ("/chassis", t, make(row * 1e-6, 9.0 if row == 7 else 1.0, row * 1e-3, row != 7))
        for row, t in enumerate(bursts)
    ]
    return write_bag(tmp_path / "bag", records + others, store=store)


def poses(topic, frame, x):
    fields = {"header__frame_id": frame, "pose__orientation__w": 1.0}
    return [
        (
            topic,
            t,
            message("geometry_msgs/PoseStamped", t, pose__position__x=x + t - EPOCH, **fields),
        )
        for t in TIMES
    ]


def test_a_vehicles_own_type_gives_its_signals_by_field_name(tmp_path):
    path = chassis_bag(tmp_path, poses("/pose", "map", 0))
    log = read_log(path, SEMI)
    assert log.findings.sources["steering_angle"] == "/chassis:steeringAngle (rad)"
    assert values(log, "speed").tolist() == [1.0] * 599
    assert inspect(path).summary["signals"][0]["rate"] == pytest.approx(60, abs=0.5)


def test_an_own_types_units_are_asked_for_where_no_poses_check_them(tmp_path):
    with pytest.raises(NtrailerError, match="does not state its unit"):
        read_log(chassis_bag(tmp_path, []), SEMI)


MEASURED = f"/{TOWED}/measured_pose"


def test_a_towed_units_fixes_share_the_tractors_origin(tmp_path):
    log = read(tmp_path, straight() + fixes() + fixes(MEASURED, north=-3))
    assert log.poses["y"].values == pytest.approx(T, abs=0.01)
    assert values(log, f"{TOWED}.pose.y") == pytest.approx(T - 3, abs=0.01)
    assert values(log, f"{TOWED}.pose.x") == pytest.approx(0, abs=0.01)


def test_a_towed_units_pose_goes_with_the_tractors_in_its_frame(tmp_path):
    records = straight() + poses(MEASURED, "map", 97)
    log = read(tmp_path, records)
    assert f"{TOWED}.pose.x" not in log.drive.signals
    assert "needs the tractor's poses in 'map'" in log.findings.warnings[0]
    for t in TIMES:
        links = [link("map", "odom", 100, time=t), link("odom", "base_link", t - EPOCH, time=t)]
        records.append(("/tf", t, message("tf2_msgs/TFMessage", transforms=links)))
    log = read(tmp_path, records)
    assert log.poses["x"].values - values(log, f"{TOWED}.pose.x") == pytest.approx(3)
    assert not read(tmp_path, records, f"{TOWED}.pose=none").poses


def test_a_towed_units_pose_from_any_topic_or_column(tmp_path):
    log = read(tmp_path, straight() + poses("/marker", "odom", -3), f"{TOWED}.pose=/marker")
    assert values(log, f"{TOWED}.pose.x") == pytest.approx(T - 3)
    columns = {"t": T, "speed": 1 + 0 * T, "yaw_rate": 0 * T, f"{TOWED}.pose.yaw": T / 100}
    assert (
        "needs the tractor's poses"
        in read_log(columns, ROBOT, needs_drive=False).findings.warnings[0]
    )
    columns |= {"x": T, "y": 0 * T, "a [mm]": 1000 * T, "b": 0 * T}
    named = mapping(f"{TOWED}.pose.x=a", f"{TOWED}.pose.y=b")
    log = read_log(columns, ROBOT, named, needs_drive=False)
    assert values(log, f"{TOWED}.pose.x") == pytest.approx(T)
    assert values(log, f"{TOWED}.pose.yaw") == pytest.approx(T / 100)
