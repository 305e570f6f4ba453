"""Nothing that a drawing shows is overlooked, and nothing that it hides is in the way."""

import json
import math

import numpy as np
import pytest

import ntrailer_ros
from ntrailer_ros import NtrailerError
from ntrailer_ros.drawings.obstacles import read_site
from ntrailer_ros.drawings.polyline import read_polyline

ezdxf = pytest.importorskip("ezdxf")
forms = pytest.importorskip("ezdxf.render.forms")

STRAIGHT = [(0, 0), (50, 0)]
SQUARE = [(19, -1), (21, -1), (21, 1), (19, 1)]
PILLAR = [19, -1, 21, 1]
HALF_WIDTH = 1.275  # of the semi's trailer


@pytest.fixture
def drawn(tmp_path):
    def save(draw, name="site.dxf", units=6):
        drawing = ezdxf.new("R2018")
        drawing.units = units
        draw(drawing.modelspace())
        drawing.saveas(tmp_path / name)
        return tmp_path / name

    return save


def read(file, *layers):
    return read_site(file, None, layers, None, False).obstacles


def bounds(obstacles):
    points = obstacles.edges.reshape(-1, 2)
    return pytest.approx([*points.min(axis=0), *points.max(axis=0)], abs=0.002)


def wall(space):
    space.add_line((0, 20), (50, 20), dxfattribs={"layer": "wall"})


def post(space, **style):
    space.add_circle((20, 0), 1, dxfattribs=style)


def cube():
    return forms.cube().scale(2, 2, 2).translate(20, 0, 0)


def solid(space):
    acis = pytest.importorskip("ezdxf.acis.api")
    acis.export_dxf(space.add_3dsolid(), [acis.body_from_mesh(cube())])


def polygon_with_hole(space):
    paths = space.add_mpolygon().paths
    paths.add_polyline_path(SQUARE)
    paths.add_polyline_path([(19.5, 0), (20, 0), (20, 0.5)])


def refer(space, path, flags=4, at=(0, 0), **style):
    space.doc.add_xref_def(path, "other", flags)
    space.add_blockref("other", at, dxfattribs=style)


SHAPES = {
    "mesh": lambda space: cube().render_mesh(space),
    "polyface": lambda space: cube().render_polyface(space),
    "solid": solid,
    "polygon with a hole": polygon_with_hole,
    "wide polyline": lambda s: s.add_lwpolyline([(19, 0), (21, 0)], dxfattribs={"const_width": 2}),
    "tapered polyline": lambda s: s.add_lwpolyline([(19, 0, 0, 2), (21, 0, 0, 0)], format="xyse"),
    "wide old polyline": lambda space: space.add_polyline2d(
        [(19, 0), (21, 0)], dxfattribs={"default_start_width": 2, "default_end_width": 2}
    ),
    "mirrored wide polyline": lambda space: space.add_lwpolyline(
        [(-19, 0), (-21, 0)], dxfattribs={"const_width": 2, "extrusion": (0, 0, -1)}
    ),
    "doughnut": lambda space: space.add_lwpolyline(
        [(19.5, 0, 1), (20.5, 0, 1)], format="xyb", close=True, dxfattribs={"const_width": 1}
    ),
}


@pytest.mark.parametrize("name", SHAPES)
def test_each_kind_of_pillar_is_read_whole_also_in_a_stretched_block(drawn, name):
    found = read(drawn(SHAPES[name]))
    assert (bounds(found), found.unread) == (PILLAR, ())

    def stretched(space):
        SHAPES[name](space.doc.blocks.new("pillar", base_point=(20, 0)))
        space.add_blockref("pillar", (5, 7), dxfattribs={"xscale": -3, "rotation": 90})

    assert bounds(read(drawn(stretched))) == [4, 4, 6, 10]


@pytest.mark.parametrize("name", SHAPES)
def test_a_path_wholly_inside_a_filled_shape_is_in_contact(drawn, name):
    def enlarged(space):
        SHAPES[name](space.doc.blocks.new("pillar"))
        space.add_blockref("pillar", (-20_700, -300), {"xscale": 1000, "yscale": 1000})

    summary = ntrailer_ros.turn("semi", path=STRAIGHT, obstacles=drawn(enlarged)).summary
    assert summary["obstacle_gap"]["contact"] and not summary["passed"]


def test_an_island_in_a_hatch_and_the_inside_of_an_outline_are_free(drawn):
    def yard(space):
        hatch = space.add_hatch()
        for size, flags in (200, 1), (100, 16):
            ring = [(-size, -size), (size, -size), (size, size), (-size, size)]
            hatch.paths.add_polyline_path(ring, flags=flags)
            space.add_lwpolyline(ring, close=True)

    assert ntrailer_ros.turn("semi", path=STRAIGHT, obstacles=drawn(yard)).summary["passed"]


@pytest.mark.parametrize("written", ["buildings.dxf", r"C:\jobs\buildings.dwg"])
def test_an_external_reference_is_placed_by_its_base_point(drawn, written):
    def buildings(space):
        space.doc.header["$INSBASE"] = (10, 0, 0)
        post(space, layer="posts")
        refer(space, "site.dxf", flags=12)  # an overlay of its host

    other = drawn(buildings, "buildings.dxf")
    file = drawn(lambda space: refer(space, written, at=(10, 5)))
    assert (bounds(read(file)), read(file).unread) == ([19, 4, 21, 6], ())
    assert bounds(read(file, "posts")) == [19, 4, 21, 6]
    assert other in read_site(file, None, (), None, False).paths


def in_block(space, layer):
    post(space.doc.blocks.new("post"), layer="posts")
    space.add_blockref("post", (0, 0), dxfattribs={"layer": layer})


def test_a_frozen_layer_hides_a_block_but_one_that_is_off_does_not(drawn, caplog):
    def site(state):
        return lambda s: (wall(s), in_block(s, "old"), getattr(s.doc.layers.new("old"), state)())

    assert bounds(read(drawn(site("off")))) == [0, -1, 50, 20]
    file = drawn(site("freeze"))
    assert bounds(read(file)) == [0, 20, 50, 20] and "['old'] are off or frozen" in caplog.text
    assert bounds(read(file, "old")) == PILLAR


def test_an_invisible_entity_is_no_obstacle(drawn):
    file = drawn(lambda space: (wall(space), post(space)))  # ezdxf 0.17 cannot write the flag
    file.write_text(file.read_text().replace("100\nAcDbCircle", " 60\n1\n100\nAcDbCircle"))
    assert bounds(read(file)) == [0, 20, 50, 20]


def curved_solid(space):
    solid(space)
    body = space[-1]
    body.sab = bytes(body.sab).replace(b"plane", b"torus", 1)
    body.dxf.layer = "tanks"


@pytest.mark.parametrize(
    ("draw", "named"),
    [
        (lambda space: refer(space, "lost.dwg"), "external reference 'lost.dwg'"),
        (lambda space: space.add_blockref("lost", (0, 0)), "undefined block 'lost'"),
        (lambda space: [space.add_xline((0, y), (1, 0)) for y in (0, 1)], "2 x XLINE"),
        (curved_solid, "3DSOLID on the layer 'tanks'"),
    ],
)
def test_what_cannot_be_read_is_named(drawn, draw, named):
    (unread,) = read(drawn(lambda space: (wall(space), space.add_text("a"), draw(space)))).unread
    assert named in unread


def test_another_programs_entity_and_damage_are_named(drawn):
    file = drawn(lambda space: (wall(space), post(space)))
    text = file.read_text()
    file.write_text(text.replace("\nCIRCLE\n", "\nAEC_WALL\n"))
    assert read(file).unread == ("AEC_WALL on the layer '0'",)
    file.write_text(text[: text.index("  0\nCIRCLE\n")] + "  0\nENDSEC\n")
    assert read(file).unread == ("damage to 'site.dxf'",)


def test_there_is_no_verdict_with_unread_obstacles_unless_they_are_waived(
    drawn, ntrailer, tmp_path
):
    file = drawn(lambda space: (wall(space), refer(space, "lost.dwg")))
    (tmp_path / "path.csv").write_text("x [m],y [m]\n0,0\n50,0\n")
    arguments = "turn", "--vehicle=semi", "--path", tmp_path / "path.csv", "--obstacles", file
    output = ntrailer(*arguments, status=1)
    assert "not known whether" in output and "lost.dwg" in output and "makes this" not in output
    assert not ntrailer_ros.turn("semi", path=STRAIGHT, obstacles=file).summary["passed"]
    waived = ntrailer_ros.turn("semi", path=STRAIGHT, obstacles=file, allow_unknown=True).summary
    assert waived["passed"] and "lost.dwg" in waived["warnings"][0]
    assert waived["obstacle_gap"]["clearance"] == 20 - HALF_WIDTH
    with pytest.raises(NtrailerError, match="no obstacle but what cannot be read"):
        read(drawn(lambda space: refer(space, "lost.dwg")))


@pytest.mark.parametrize("add", ["add_lwpolyline", "add_polyline2d"])
def test_a_clockwise_polyline_is_driven_as_drawn(drawn, add):
    arc = [(0, 0, -math.tan(math.pi / 8)), (20, -20, 0)]
    loop = [(0, 0, -1), (0, -40, 0), (-30, -40, -1), (-30, 0, 0)]
    for points, close, turned in ((arc, False, -90), (loop, True, -360)):
        line = read_polyline(
            drawn(lambda s, p=points, c=close: getattr(s, add)(p, format="xyb", close=c))
        )
        assert line.frame.origin == pytest.approx((0, 0)) and line.points[1, 0] > 0
        assert line.turn_angles.sum() == pytest.approx(math.radians(turned))


def test_a_splined_polyline_leaves_its_control_frame_out(drawn):
    def splined(space):
        line = space.add_polyline2d([], dxfattribs={"flags": 4})
        line.append_vertex((0, 0), dxfattribs={"flags": 16})
        line.append_vertices([(0, 0), (30, 15), (60, 0)], dxfattribs={"flags": 8})
        line.append_vertices([(30, 30), (60, 0)], dxfattribs={"flags": 16})

    assert read_polyline(drawn(splined)).points.tolist() == [[0, 0], [30, 15], [60, 0]]
    assert bounds(read(drawn(splined))) == [0, 0, 60, 15]


@pytest.mark.parametrize("units", [1, 10, 14, 22])
def test_the_envelope_has_the_unit_of_the_path(drawn, tmp_path, units):
    file = drawn(lambda space: space.add_line((0, 0), (200, 0)), units=units)
    ntrailer_ros.turn("semi", path=file).save(tmp_path / "out")
    assert ezdxf.readfile(tmp_path / "out/envelope.dxf").units == units


def geojson(file, crs, *geometries):
    features = [{"type": "Feature", "geometry": geometry} for geometry in geometries]
    crs = {"type": "EPSG", "properties": {"code": crs}}
    file.write_text(json.dumps({"type": "FeatureCollection", "crs": crs, "features": features}))
    return file


def test_a_geojson_is_in_the_unit_of_its_crs(tmp_path):
    def line(name, crs, y, *more):
        points = np.add([[0, y], [200, y]], (990_000, 200_000)).tolist()
        return geojson(tmp_path / name, crs, {"type": "LineString", "coordinates": points}, *more)

    path = line("path.json", 2263, 0)
    found = ntrailer_ros.turn("semi", path=path, obstacles=line("wall.json", 2263, 10)).summary
    assert found["obstacle_gap"]["clearance"] == pytest.approx(3.048 - HALF_WIDTH, abs=1e-3)
    with pytest.raises(NtrailerError, match="one coordinate system"):
        ntrailer_ros.turn("semi", path=path, obstacles=line("wall.json", 2260, 10))
    others = {"type": "CircularString", "coordinates": []}, {"type": "Polygon"}, None
    assert len(read(line("wall.json", 2263, 10, *others)).unread) == 2


def test_a_long_line_in_degrees_keeps_to_its_latitude(tmp_path):
    for name, longitudes in (("path", (10.0, 10.001)), ("wall", (9.94, 10.06))):
        line = {"type": "LineString", "coordinates": [[each, 50.0] for each in longitudes]}
        (tmp_path / f"{name}.geojson").write_text(json.dumps(line))
    files = {"path": tmp_path / "path.geojson", "obstacles": tmp_path / "wall.geojson"}
    summary = ntrailer_ros.turn("car_one_trailer", **files).summary
    assert not summary["passed"]
    assert summary["obstacle_gap"]["clearance"] == 0


@pytest.mark.parametrize(("style", "is_filled"), [(0, False), (1, False), (2, True)])
def test_a_hatch_that_ignores_its_islands_covers_them(drawn, style, is_filled):
    def hatch(space):
        paths = space.add_hatch(dxfattribs={"hatch_style": style}).paths
        paths.add_polyline_path([(0, -9), (40, -9), (40, 9), (0, 9)])
        paths.add_polyline_path(SQUARE, flags=0)

    assert read(drawn(hatch)).covers(np.array([[20.0, 0], [5, 0]])).tolist() == [is_filled, True]


@pytest.mark.parametrize(("normal", "unread"), [((0, 0, 1), 0), ((0, 1, 0), 1)])
def test_a_thickness_to_the_side_is_counted_as_unread(drawn, normal, unread):
    assert len(read(drawn(lambda s: post(s, thickness=9, extrusion=normal))).unread) == unread


def test_degrees_on_an_old_datum_do_not_pass_for_wgs_84(tmp_path):
    def turn(crs):
        line = {"type": "LineString", "coordinates": [[9, 48], [9.001, 48]]}
        path = geojson(tmp_path / "path.json", 4326, line)
        site = geojson(tmp_path / "site.json", crs, line)
        return ntrailer_ros.turn("semi", path=path, obstacles=site).summary

    assert turn(4258)["obstacle_gap"]["contact"]
    with pytest.raises(NtrailerError, match="one coordinate system"):
        turn(4230)
