import io
import struct
import tracemalloc
import zlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from ntrailer_ros.common.errors import NtrailerError
from ntrailer_ros.planning.maps.map_file import read_map

YAML = "image: lot.pgm\nresolution: 0.05\norigin: [-1.5, 2, 0.25]\nnegate: 0\n"
SHADES = np.array([[0, 205, 254], [254, 254, 0]], np.uint8)  # as map_saver writes them
CELLS = [[0, 0, 100], [100, -1, 0]]  # the image's top row is the last
seeded = settings(derandomize=True, deadline=None, database=None, max_examples=120)


def write_map(folder, text=YAML, image=None, name="lot.pgm", encoding="utf-8"):
    (image or Image.fromarray(SHADES)).save(folder / name)
    (folder / "lot.yaml").write_bytes(text.replace("lot.pgm", name).encode(encoding))
    return folder / "lot.yaml"


def is_the_clean_map(grid):
    return (grid.cells.tolist(), grid.resolution, grid.origin) == (CELLS, 0.05, (-1.5, 2, 0.25))


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (YAML, "utf-8"),
        (YAML, "utf-8-sig"),
        (YAML.replace("\n", "\r\n"), "utf-16"),
        ("# Hof Süd\n" + YAML, "cp1252"),
        (YAML.replace(": ", ":\t"), "utf-8"),
        (YAML.replace("image", "Image").replace("origin", "ORIGIN"), "utf-8"),
        (YAML.replace("0.05", "5e-2"), "utf-8"),
        (YAML.replace("0.05", '"0.05"').replace("negate: 0", "negate: False"), "utf-8"),
        (YAML.replace(" [-1.5, 2, 0.25]", "\n- -1.5\n- 2\n- .25"), "utf-8"),
        (YAML + "mode: Trinary\nsaved_by: another tool\n", "utf-8"),
        (YAML.replace("image: ", "image: C:\\maps\\"), "utf-8"),
        (YAML.replace("image: ", "image: /home/robot/maps/"), "utf-8"),
    ],
)
def test_a_file_as_people_save_it_gives_the_clean_map(tmp_path, text, encoding):
    assert is_the_clean_map(read_map(write_map(tmp_path, text, encoding=encoding)).grid)


@pytest.mark.parametrize(
    ("name", "mode"),
    [
        ("a.png", "L"),
        ("a.png", "RGB"),
        ("a.png", "RGBA"),
        ("a.png", "P"),
        ("a.png", "LA"),
        ("a.bmp", "RGB"),
        ("a.tiff", "L"),
        ("a.gif", "L"),
        ("a b.ppm", "RGB"),
    ],
)
def test_any_kind_of_image_gives_the_clean_map(tmp_path, name, mode):
    image = Image.fromarray(SHADES).convert(mode)
    assert is_the_clean_map(read_map(write_map(tmp_path, YAML, image, name)).grid)


def test_a_16_bit_image_and_a_pgm_with_a_comment_give_the_clean_map(tmp_path):
    path = write_map(tmp_path, image=Image.fromarray(SHADES.astype(np.uint16) * 257), name="a.png")
    assert is_the_clean_map(read_map(path).grid)
    path = write_map(tmp_path)
    (tmp_path / "lot.pgm").write_bytes(b"P5\n# CREATOR: 0.050 m/pix\n3 2\n255\n" + SHADES.tobytes())
    assert is_the_clean_map(read_map(path).grid)


@pytest.mark.parametrize(
    ("lines", "cells"),
    [
        ("negate: 1", [0, -1, 100, 100]),
        ("mode: scale", [100, 100, 1, 0]),
        ("mode: raw", [0, 60, -1, -1]),
        ("free_thresh: 0.25\noccupied_thresh: 0.9", [100, -1, 0, 0]),
    ],
)
def test_the_modes_and_thresholds_are_map_servers(tmp_path, lines, cells):
    image = Image.fromarray(np.array([[0, 60, 204, 255]], np.uint8))
    path = write_map(tmp_path, YAML.replace("negate: 0", lines), image)
    assert read_map(path).grid.cells.tolist() == [cells]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("resolution: 0.05\n", "", "'resolution' is missing"),
        ("resolution", "resolutoin", "Did you mean 'resolution'"),
        ("0.05", "0,05", "a decimal point"),
        ("0.05", "0", "side of one cell"),
        ("0.05", ".nan", "not a finite number"),
        ("[-1.5, 2, 0.25]", "[-1,5, 2, 0,25]", r"Write \[x, y, yaw\]"),
        ("-1.5", "1e300", "origin must be finite"),
        ("negate: 0", "negate: 0\nnegate: 1", "appears twice"),
        ("negate: 0", "negate: 0\nNegate: 1", "appears twice"),
        ("negate: 0", "negate: 2", "Write 0 if black"),
        ("negate: 0", "mode: trinery", "Did you mean 'trinary'"),
        ("negate: 0", "occupied_thresh: 65", "between 0 and 1"),
        ("lot.pgm", "other.pgm", "'other.pgm' does not exist"),
        ("lot.pgm", "lot.yaml", "cannot be read as an image"),
        ("lot.pgm", "x" * 5000, "does not exist"),
        (YAML, "", "holds no keys"),
        (YAML, "[" * 5000, "nest"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_file_is_refused_with_the_cause(tmp_path, old, new, message):
    with pytest.raises(NtrailerError, match=message):
        read_map(write_map(tmp_path, YAML.replace(old, new)))


def test_a_wrong_path_is_refused_with_the_cause(tmp_path):
    write_map(tmp_path)
    for name, message in (
        ("lot.pgm", "is an image"),
        ("gone.yaml", "or use: yard"),
        ("", "no map"),
    ):
        with pytest.raises(NtrailerError, match=message):
            read_map(tmp_path / name)


def png_header(columns, rows):
    fields = b"IHDR" + struct.pack(">IIBBBBB", columns, rows, 8, 0, 0, 0, 0)
    chunk = struct.pack(">I", 13) + fields + struct.pack(">I", zlib.crc32(fields))
    return b"\x89PNG\r\n\x1a\n" + chunk + struct.pack(">I", 0) + b"IDAT"


@pytest.mark.parametrize(
    "content",
    [b"P5 8000 8000 255 ", b"P5 60000 1 255 ", png_header(9000, 9000), png_header(10**6, 10**6)],
)
def test_a_huge_image_is_refused_before_it_is_decoded(tmp_path, content):
    path = write_map(tmp_path)
    (tmp_path / "lot.pgm").write_bytes(content)
    tracemalloc.start()
    try:
        with pytest.raises(NtrailerError, match=r"limit .. 50,000,000"):
            read_map(path)
        assert tracemalloc.get_traced_memory()[1] < 10e6
    finally:
        tracemalloc.stop()


def test_a_truncated_image_is_refused(tmp_path):
    path = write_map(tmp_path, image=Image.new("L", (100, 100), 254))
    (tmp_path / "lot.pgm").write_bytes((tmp_path / "lot.pgm").read_bytes()[:5000])
    with pytest.raises(NtrailerError, match="cannot be read as an image"):
        read_map(path)


@seeded
@given(
    st.integers(0, 2**32),
    st.tuples(st.integers(1, 40), st.integers(1, 40)),
    st.floats(0.001, 10),
    st.tuples(*[st.floats(-1e7, 1e7)] * 3),
    st.booleans(),
    st.sampled_from(["lot.pgm", "lot.png"]),
)
def test_a_saved_map_reads_back(tmp_path_factory, seed, shape, resolution, origin, negate, name):
    kinds = np.random.default_rng(seed).integers(3, size=shape)
    shades = np.array([254, 205, 0], np.uint8)[kinds][::-1]
    text = f"image: lot.pgm\nresolution: {resolution!r}\norigin: {list(origin)}\nnegate: {negate:d}"
    image = Image.fromarray(255 - shades if negate else shades.copy())
    grid = read_map(write_map(tmp_path_factory.getbasetemp(), text, image, name)).grid
    assert (grid.cells == np.array([0, -1, 100])[kinds]).all()
    assert (grid.resolution, grid.origin) == (resolution, origin)


@seeded
@given(
    st.sampled_from(["YAML", "PPM", "PNG", "BMP"]),
    st.lists(st.tuples(st.floats(0, 1), st.integers(0, 4), st.binary(max_size=4)), max_size=3),
)
def test_a_damaged_file_gives_a_valid_map_or_a_message(tmp_path_factory, kind, damages):
    path = write_map(tmp_path_factory.getbasetemp())
    stream = io.BytesIO(YAML.encode() if kind == "YAML" else b"")
    if kind != "YAML":
        Image.fromarray(SHADES).save(stream, kind)
    content = bytearray(stream.getvalue())
    for place, length, new in damages:
        first = int(place * len(content))
        content[first : first + length] = new
    (path if kind == "YAML" else path.with_suffix(".pgm")).write_bytes(content)
    try:
        cells = read_map(path).grid.cells
    except NtrailerError as error:
        assert "lot.yaml" in str(error)
    else:
        assert set(np.unique(cells)) <= {-1, 0, 100}
