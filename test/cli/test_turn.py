import json
import sys
from xml.etree import ElementTree

import numpy as np
import pytest
import yaml
from matplotlib.image import imread
from shapely.geometry import Point, Polygon, shape

from ntrailer_ros import load_vehicle, turn

SEMI = ("turn", "--vehicle", "eu_semi")
FILES = ["envelope.dxf", "envelope.geojson", "envelope.svg", "turn.json", "turn.png"]


def features(out):
    found = json.loads((out / "envelope.geojson").read_text())["features"]
    return {feature["properties"]["name"]: shape(feature["geometry"]) for feature in found}


def dxf_envelope(out):
    drawing = pytest.importorskip("ezdxf").readfile(out / "envelope.dxf")
    assert not drawing.audit().has_errors
    rings = list(drawing.modelspace().query('LWPOLYLINE[layer=="envelope"]'))
    assert all(ring.closed for ring in rings)
    outline, *holes = ([tuple(point) for point in ring.get_points("xy")] for ring in rings)
    return Polygon(outline, holes), drawing.units


def test_json_has_the_published_inner_radius(ntrailer):
    arguments = "turn", "--vehicle=wb_62", "--radius=12.4968", "--angle=180", "--json"
    figures = json.loads(ntrailer(*arguments))
    assert figures["inner_radius"] / 0.3048 == pytest.approx(7.4, abs=0.05)
    assert figures["passed"] and figures["failure"] is None
    assert figures["offtracking"] == figures["units"]["trailer"]["offtracking"] > 8
    assert len(figures["wheels"]) == 6


def test_every_file_holds_the_same_envelope_with_its_hole(ntrailer, tmp_path):
    output = ntrailer(*SEMI, "--eu-circle", "--out", tmp_path, status=1)
    assert "leaves the EU circle" in output and "5.21 m" in output
    figures = json.loads((tmp_path / "turn.json").read_text())
    envelope = features(tmp_path)["eu_semi"]
    assert envelope.is_valid and envelope.exterior.is_ccw
    assert envelope.area == pytest.approx(figures["swept_area"], rel=1e-4)
    assert envelope.distance(Point(0, figures["radius"])) == pytest.approx(5.21, abs=0.005)
    assert imread(tmp_path / "turn.png").std() > 0.05

    svg = ElementTree.parse(tmp_path / "envelope.svg").getroot()
    moves = svg.find("*[@id='envelope']").get("d").replace("Z", "").split("M")[1:]
    outline, hole = (np.array([p.split(",") for p in m.split()], float) * (1, -1) for m in moves)
    assert Polygon(outline, [hole]).symmetric_difference(envelope).area < 0.01
    metres = float(svg.get("viewBox").split()[2])
    assert float(svg.get("width").removesuffix("mm")) == pytest.approx(5 * metres, abs=0.01)

    drawn, units = dxf_envelope(tmp_path)
    assert drawn.symmetric_difference(envelope).area < 0.01 and units == 6
    assert sorted(path.name for path in tmp_path.iterdir()) == FILES


def test_results_lie_in_the_coordinates_of_the_path(ntrailer, tmp_path):
    path = tmp_path / "site.csv"
    path.write_text("x [ft],y [ft]\n5000,7000\n5000,7100\n5150,7100\n")
    failure = json.loads(ntrailer(*SEMI, "--path", path, "--json", status=1))["failure"]
    assert (failure["x"], failure["y"], failure["distance"]) == (5000, 7100, 30.48)
    assert "give --radius" in ntrailer(*SEMI, "--path", path, status=1)
    assert "makes this turn" in ntrailer(*SEMI, "--path", path, "--radius=12", "--out", tmp_path)
    assert features(tmp_path)["path"].bounds == pytest.approx((5000, 7000, 5150, 7100), abs=1e-3)
    drawn, units = dxf_envelope(tmp_path)
    assert drawn.contains(features(tmp_path)["path"]) and units == 2


def test_a_path_in_degrees_gives_an_envelope_in_degrees(ntrailer, tmp_path):
    path, points = tmp_path / "road.geojson", [[8, 45], [8.0005, 45], [8.001, 45.0001]]
    path.write_text(json.dumps({"type": "LineString", "coordinates": points}))
    ntrailer(*SEMI, "--path", path, "--out", tmp_path)
    found = features(tmp_path)
    np.testing.assert_allclose(found["path"].coords, points, rtol=0, atol=1e-8)
    area = json.loads((tmp_path / "turn.json").read_text())["swept_area"]
    assert found["eu_semi"].area * 78_847 * 111_132 == pytest.approx(area, rel=1e-3)


def test_a_turn_that_fails_says_where(ntrailer):
    output = ntrailer("turn", "--vehicle=wb_67", "--radius=8", status=1)
    assert "tractor.front reaches its steering lock of 28.6° after 6.5 m" in output


def test_a_name_stays_text_and_dxf_is_optional(ntrailer, tmp_path, monkeypatch, caplog):
    monkeypatch.setitem(sys.modules, "ezdxf", None)
    name, file = "<b>&$\\x$ 車", tmp_path / "vehicle.yaml"
    file.write_text(yaml.safe_dump({"vehicle": {**load_vehicle("bus").to_dict(), "name": name}}))
    ntrailer("turn", "--vehicle", file, "--radius=12", "--out", tmp_path)
    assert name in ElementTree.parse(tmp_path / "envelope.svg").getroot()[0].text
    assert name in features(tmp_path)
    assert "pip install 'ezdxf'" in caplog.text and not (tmp_path / "envelope.dxf").exists()


def test_the_path_is_never_overwritten(ntrailer, tmp_path):
    path = tmp_path / "envelope.geojson"
    text = json.dumps({"type": "LineString", "coordinates": [[0, 0], [20, 0]]})
    path.write_text(text)
    assert "overwrite the input" in ntrailer(*SEMI, "--path", path, "--out", tmp_path, status=2)
    assert [file.read_text() for file in tmp_path.iterdir()] == [text]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "Give --radius"),
        ("--radius=nan", "--radius"),
        ("--radius=-5", "--radius"),
        ("--radius=9 --angle=0", "no turn"),
        ("--radius=9 --eu-circle", "its own path"),
        ("--radius=9 --path-unit=ft", "always in metres"),
        ("--radius=10000 --angle=3600", "The limit for this vehicle"),
        ("--path=a.csv --angle=9", "is for an arc"),
        ("--path=missing.csv", "missing.csv"),
        ("--radius=9 --obstacles=missing.dxf", "missing.dxf"),
        ("--radius=9 --allow-unknown", "Give --obstacles"),
        ("--radius=9 --steer-trailers", "no commanded trailer axle"),
        ("--radius=9 --speed=3", "Add --tyres"),
        ("--radius=9 --tyres --vehicle=trailer_robot", "mass"),
        ("--eu-circle --reverse", "Drop --reverse"),
    ],
)
def test_bad_arguments(ntrailer, arguments, message):
    assert message in ntrailer(*SEMI, *arguments.split(), status=2)


def test_the_call_writes_and_prints_nothing_until_it_is_saved(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    result = turn(load_vehicle("semi"), path=[(0, 0), (15, 0), (15, 40)], radius=20)
    assert "no room for 20 m" in result.summary["warnings"][0]
    assert result.states["trailer.articulation"].max() == pytest.approx(
        result.summary["max_articulation"], abs=1e-4
    )
    assert result._repr_png_().startswith(b"\x89PNG")
    assert not list(tmp_path.iterdir()) and tuple(capfd.readouterr()) == ("", "")
    assert "turn.png" in [path.name for path in result.save("out")]
    assert json.loads((tmp_path / "out" / "turn.json").read_text()) == result.summary


def test_obstacles_in_degrees(ntrailer, tmp_path):
    road, wall = tmp_path / "road.geojson", tmp_path / "wall.geojson"
    for file, north in ((road, 45), (wall, 45 + 3 / 111_132)):
        file.write_text(
            json.dumps({"type": "LineString", "coordinates": [[8, north], [8.0005, north]]})
        )
    for place in (("--path", road), ("--radius=12", "--angle=-1", "--start", 8, 45, 0)):
        gap = json.loads(ntrailer(*SEMI, *place, "--obstacles", wall, "--json"))["obstacle_gap"]
        assert gap["clearance"] == pytest.approx(3 - 1.275, abs=0.03)
        assert gap["y"] == pytest.approx(45 + 3 / 111_132, abs=1e-7)
