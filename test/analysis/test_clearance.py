"""Clearances against a brute-force check: every body at every 2 cm, against every polygon."""

import json
import math

import numpy as np
import pytest
from PIL import Image
from scipy.interpolate import CubicSpline
from shapely.affinity import rotate, translate
from shapely.geometry import MultiPoint, Point, box, mapping
from shapely.ops import unary_union

import ntrailer_ros
from ntrailer_ros.vehicle.building import vehicle_from_dict


def placed(result, unit, body, spacing=0.02):
    """The distances along the path, and the body's polygon at each."""
    states = result.states
    distances = np.arange(0, states["distance"][-1], spacing)
    poses = CubicSpline(
        states["distance"], np.transpose([states[f"{unit}.{a}"] for a in ("x", "y", "yaw")])
    )
    return distances, [
        translate(rotate(body, yaw, (0, 0), True), x, y) for x, y, yaw in poses(distances)
    ]


def outline(body, rear=None):
    return box(body.rear if rear is None else rear, -body.width / 2, body.front, body.width / 2)


def brute_force(result, name, obstacles):
    found = []
    for unit in ntrailer_ros.load_vehicle(name).units:
        distances, bodies = placed(result, unit.name, outline(unit.body))
        found += [
            (b.distance(obstacles), s, unit.name) for s, b in zip(distances, bodies, strict=True)
        ]
    return min(found)


def written(folder, shapes):
    features = [{"type": "Feature", "geometry": mapping(shape)} for shape in shapes]
    (folder / "site.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "features": features})
    )
    return {"obstacles": folder / "site.geojson", "obstacle_unit": "m"}


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("semi", {"radius": 11}),
        ("full_trailer", {"radius": 12, "reverse": True}),
        ("forklift_cart", {"radius": 3, "angle": -120}),
    ],
)
def test_the_clearance_to_random_polygons(tmp_path, name, options):
    random, envelope = np.random.default_rng(len(name)), ntrailer_ros.turn(name, **options).envelope
    low, high = np.reshape(envelope.bounds, (2, 2))
    shapes = [
        MultiPoint(random.uniform(low, high) + random.uniform(-1, 1, (4, 2))).convex_hull
        for _ in range(40)
    ]
    shapes = [shape for shape in shapes if shape.distance(envelope) > 0.05]
    result = ntrailer_ros.turn(name, **options, **written(tmp_path, shapes))
    gap, (least, _, unit) = (
        result.summary["obstacle_gap"],
        brute_force(result, name, unary_union(shapes)),
    )
    assert gap["clearance"] == pytest.approx(least, abs=0.003)
    assert gap["unit"] == unit and result.summary["passed"] and not gap["contact"]
    assert Point(gap["x"], gap["y"]).distance(envelope) == pytest.approx(least, abs=0.003)


def test_the_first_contact_is_named(tmp_path):
    post, wall = Point(7.0, 5.5), box(0, 30, 20, 31)
    result = ntrailer_ros.turn("semi", radius=11, **written(tmp_path, [post, wall]))
    gap, (_, distance, unit) = (
        result.summary["obstacle_gap"],
        brute_force(result, "semi", post.union(wall)),
    )
    assert gap["contact"] and not result.summary["passed"]
    assert (gap["unit"], gap["x"], gap["y"]) == (unit, 7.0, 5.5) and unit == "trailer"
    assert gap["distance"] == pytest.approx(distance, abs=0.2)


def test_a_polygon_is_solid_and_its_hole_is_not(tmp_path):
    building = box(-99, -99, 99, 99)
    inside = ntrailer_ros.turn("semi", radius=11, **written(tmp_path, [building]))
    assert inside.summary["obstacle_gap"]["contact"]
    yard = building.difference(box(-30, -3, 30, 50))
    summary = ntrailer_ros.turn("semi", radius=11, **written(tmp_path, [yard])).summary
    assert summary["passed"] and 1 < summary["obstacle_gap"]["clearance"] < 1.73


def test_the_clearance_on_a_turned_map_from_a_start_pose(tmp_path):
    cells = np.full((400, 400), 254, np.uint8)
    cells[150:160, 215:230], cells[300:310, 20:30] = 0, 205
    Image.fromarray(cells[::-1]).save(tmp_path / "map.pgm")
    keys = "image: map.pgm\nresolution: 0.2\norigin: [100, 200, 0.5]\n"
    (tmp_path / "map.yaml").write_text(
        keys + "negate: 0\noccupied_thresh: 0.65\nfree_thresh: 0.196\n"
    )
    start = np.array([100, 200]) + 45 * np.array([math.cos(1.05), math.sin(1.05)])
    options = {"radius": 12, "obstacles": tmp_path / "map.yaml"}
    result = ntrailer_ros.turn("semi", start=(*start, 0.5), **options)
    block = translate(
        rotate(box(43, 30, 46, 32), 0.5, (0, 0), True), *(np.array([100, 200]) - start)
    )
    gap = result.summary["obstacle_gap"]
    assert gap["clearance"] == pytest.approx(brute_force(result, "semi", block)[0], abs=0.003)
    assert block.distance(Point(np.array([gap["x"], gap["y"]]) - start)) < 1e-3
    assert (
        result.summary["inner_radius"]
        == ntrailer_ros.turn("semi", radius=12).summary["inner_radius"]
    )
    assert ntrailer_ros.turn("semi", **options).summary["obstacle_gap"]["contact"]  # off the map
    far = ntrailer_ros.turn("semi", **options, allow_unknown=True).summary
    assert far["passed"] and "No obstacle is near" in far["warnings"][0]


@pytest.mark.parametrize(("cab_rear", "contact"), [(2.85, False), (2.5, True)])
def test_the_cab_against_the_trailer(cab_rear, contact):
    description = ntrailer_ros.load_vehicle("eu_standard_semi").to_dict()
    description["units"]["tractor"]["body"]["cab_rear"] = cab_rear
    vehicle = vehicle_from_dict(description)
    result = ntrailer_ros.turn(vehicle, radius=10, angle=180)
    distances, cabs = placed(result, "tractor", outline(vehicle.units[0].body, cab_rear))
    trailers = placed(result, "trailer", outline(vehicle.units[1].body))[1]
    apart = [cab.distance(trailer) for cab, trailer in zip(cabs, trailers, strict=True)]
    gap = result.summary["unit_gap"]
    assert (gap["unit"], gap["other_unit"], gap["contact"]) == ("tractor", "trailer", contact)
    assert gap["clearance"] == pytest.approx(min(apart), abs=0.003)
    assert result.summary["passed"] != contact
    if contact:
        assert gap["distance"] == pytest.approx(distances[np.argmin(apart)], abs=0.2)


def test_a_short_drawbar_lets_two_bodies_touch():
    description = ntrailer_ros.load_vehicle("bus").to_dict()
    description["units"][description["chain"][1]]["body"]["front"] = 4.6
    summary = ntrailer_ros.turn(vehicle_from_dict(description), radius=10).summary
    assert summary["unit_gap"]["contact"] and summary["failure"] is None and not summary["passed"]


@pytest.mark.parametrize("name", ["semi", "eu_bus", "wb_67d"])
def test_a_fifth_wheel_and_bellows_are_no_contact(name):
    assert ntrailer_ros.turn(name, radius=14, angle=180).summary["passed"]
