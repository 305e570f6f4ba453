"""MATLAB, MDF, workbooks and GPX: seeded logs of many shapes, damage, and the limits."""

import datetime
import zipfile

import numpy as np
import pytest
from scipy.io import savemat

from ntrailer_ros import NtrailerError, load_vehicle
from ntrailer_ros.logs.formats import gpx, matlab, mdf, workbook
from ntrailer_ros.logs.reading import read_log
from ntrailer_ros.logs.tables import sheet
from support.bags import EPOCH, mapping

CAR = load_vehicle("car_one_trailer")
UTC = datetime.timezone.utc


def random_signals(seed):
    """Speed and steering, each on times of its own."""
    rng, signals = np.random.default_rng(seed), {}
    for name, size in (("speed", 5), ("steering_angle", 0.3)):
        t = np.unique(np.append(0, rng.integers(1, 5000, rng.integers(20, 90)))) / 1000
        signals[name] = t, rng.uniform(-size, size, len(t))
    return signals


def assert_read(path, signals, *flags):
    drive = read_log(path, CAR, mapping(*flags)).drive
    for name, (t, values) in signals.items():
        present = ~np.isnan(drive.signals[name])
        np.testing.assert_allclose(drive.t[present] % 3600, t, atol=1e-6)
        np.testing.assert_allclose(drive.signals[name][present], values, atol=1e-9)


def save_hdf5(path, tree):
    """As MATLAB lays out version 7.3."""

    def put(group, key, value):
        if isinstance(value, dict):
            node, kind = group.create_group(key), "struct"
            for name, item in value.items():
                put(node, name, item)
        elif isinstance(value, str):
            node, kind = (
                group.create_dataset(key, data=[[ord(c)] for c in value], dtype="u2"),
                "char",
            )
        else:
            node, kind = group.create_dataset(key, data=np.atleast_2d(value.T)), "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)

    with pytest.importorskip("h5py").File(path, "w", userblock_size=512) as file:
        for key, value in tree.items():
            put(file, key, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def write_matlab(path, signals, layout="structs", version="7"):
    (t, speed), (u, angle) = signals.values()
    tree = {
        "structs": {
            "log": {"can": {"t": t, "speed": speed}, "eps": {"t": u, "steering_angle": angle}}
        },
        "vectors": {"t_speed": t, "speed": speed, "t_steering": u, "steering_angle": angle},
        "pairs": {
            "speed": np.column_stack([t, speed]),
            "steering_angle": np.column_stack([u, angle]),
        },
        "units": {
            "VehSpd": {"Time": t, "Data": 3.6 * speed, "Units": "km/h"},
            "a": {"time": u, "signals": {"values": angle, "label": "steering_angle"}},
        },
    }[layout]
    if version == "7.3":
        save_hdf5(path, tree)
    else:
        savemat(
            path,
            tree,
            appendmat=False,
            do_compression=version == "7",
            oned_as="row" if version == "6" else "column",
        )


def write_mdf(path, signals, version="4.10"):
    asammdf = pytest.importorskip("asammdf")
    (t, speed), (u, angle) = signals.values()
    with asammdf.MDF(version=version) as file:
        engine = asammdf.Signal(800 + t, t, name="EngineSpeed", unit="rpm")
        file.append([engine, asammdf.Signal(3.6 * speed, t, name="VehicleSpeed", unit="km/h")])
        raw, linear = (np.degrees(angle) + 90) * 10, {"a": 0.1, "b": -90}
        file.append([asammdf.Signal(raw, u, name="SteerAngle", unit="°", conversion=linear)])
        file.save(path, overwrite=True).rename(path)


def write_workbook(path, signals):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["Test drive", "dry road"])
    for name, (t, values) in signals.items():
        page = book.create_sheet(name[:5])
        for row in (
            ["Logged on", "a Tuesday"],
            [],
            [None, "Time", name],
            [None, "s", "m/s" if name == "speed" else "rad"],
        ):
            page.append(row)
        for time, value in zip(t.tolist(), values.tolist(), strict=True):
            stamp = datetime.datetime(2024, 3, 1, 10) + datetime.timedelta(seconds=time)
            page.append([None, stamp, value])
    book.save(path)


def write_gpx(path, signals):
    pytest.importorskip("gpxpy")
    t = signals["speed"][0]
    points = [
        f'<trkpt lat="{48 + 1e-5 * time:.9f}" lon="11"><time>'
        f"{datetime.datetime.fromtimestamp(EPOCH + time, UTC).isoformat()}</time></trkpt>"
        for time in t
    ]
    points.insert(len(t) // 2, '<trkpt lat="3" lon="4"/></trkseg><trkseg>')
    path.write_text(
        '<?xml version="1.0" encoding="UTF-16"?><gpx version="1.1" '
        'xmlns="http://www.topografix.com/GPX/1/1">'
        f"<trk><trkseg>{''.join(points)}</trkseg></trk></gpx>",
        "utf-16",
    )


@pytest.mark.parametrize("version", ["6", "7", "7.3"])
@pytest.mark.parametrize(("seed", "layout"), [*enumerate(["structs", "vectors", "pairs", "units"])])
def test_matlab_files(tmp_path, seed, layout, version):
    write_matlab(tmp_path / "a", random_signals(seed), layout, version)
    assert_read(tmp_path / "a", random_signals(seed))


def test_a_struct_array_and_a_matrix_with_or_without_names(tmp_path):
    t, speed = random_signals(0)["speed"]
    signals, names = {"speed": (t, speed), "yaw_rate": (t, speed / 50)}, ["t", "speed", "yaw_rate"]
    matrix = np.column_stack([t, speed, speed / 50])
    records = np.array([tuple(row) for row in matrix], [(name, object) for name in names])
    for tree in ({"log": records}, {"data": matrix, "colheaders": np.array(names, object)}):
        savemat(tmp_path / "a.mat", tree)
        assert_read(tmp_path / "a.mat", signals)
    savemat(tmp_path / "a.mat", {"m": matrix}, format="4")
    assert_read(
        tmp_path / "a.mat", signals, "t=m_1,unit=s", "speed=m_2,unit=m/s", "yaw_rate=m_3,unit=rad/s"
    )


@pytest.mark.parametrize(("seed", "version"), [*enumerate(["4.10", "4.00", "4.20", "3.30"])])
def test_mdf_channels_at_different_rates(tmp_path, seed, version):
    write_mdf(tmp_path / "a", random_signals(seed), version)
    assert_read(tmp_path / "a", random_signals(seed))


def test_mdf_samples_that_are_invalid_or_text_are_no_samples(tmp_path):
    asammdf, t = pytest.importorskip("asammdf"), np.arange(4.0)
    linear = asammdf.blocks.conversion_utils.from_dict({"a": 0.5, "b": 0})
    table = {"val_0": 255, "text_0": b"SNA", "default_addr": linear}
    speed = asammdf.Signal(np.array([2, 255, 4, 6], "u1"), t, name="speed", conversion=table)
    rate = asammdf.Signal(t / 50, t, name="yaw_rate", invalidation_bits=t == 2)
    with asammdf.MDF() as file:
        file.append([speed, rate])
        file.save(tmp_path / "a.mf4")
    assert_read(
        tmp_path / "a.mf4",
        {"speed": ([0, 2, 3], [1, 2, 3]), "yaw_rate": ([0, 1, 3], [0, 0.02, 0.06])},
    )


@pytest.mark.parametrize("seed", range(3))
def test_a_workbook_with_a_sheet_for_each_signal(tmp_path, seed):
    write_workbook(tmp_path / "a.xlsx", random_signals(seed))
    assert_read(tmp_path / "a.xlsx", random_signals(seed))


def test_a_workbook_with_a_drive_on_each_sheet_takes_one_flag(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    for run in (1, 2):
        page = book.create_sheet(f"Run {run}")
        for row in (["t", "speed", "yaw_rate"], [0, run, 0], [1, 0, run / 10]):
            page.append(row)
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(NtrailerError, match=r"--signal 'speed=Run 2:speed'$"):
        read_log(tmp_path / "a.xlsx", CAR)
    assert_read(tmp_path / "a.xlsx", {"yaw_rate": ([0, 1], [0, 0.2])}, "speed=Run 2:speed")


@pytest.mark.parametrize("seed", range(3))
def test_a_gpx_track(tmp_path, seed):
    write_gpx(tmp_path / "a", signals := random_signals(seed))
    log, t = read_log(tmp_path / "a", CAR, needs_drive=False), signals["speed"][0]
    np.testing.assert_allclose(log.poses["y"], [EPOCH + t, 1.1119 * t], rtol=0, atol=1e-3)
    assert log.findings.warnings == ["a: 1 points have no time or no fix."]


WRITERS = {
    "mat": write_matlab,
    "mat73": lambda path, signals: write_matlab(path, signals, version="7.3"),
    "mdf": write_mdf,
    "xlsx": write_workbook,
    "gpx": write_gpx,
}


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("kind", WRITERS)
def test_a_file_that_is_cut_short_is_refused_or_gives_only_true_samples(tmp_path, kind):
    WRITERS[kind](tmp_path / "a", signals := random_signals(0))
    whole, refused = (tmp_path / "a").read_bytes(), 0
    for size in np.random.default_rng(0).integers(20, len(whole), 8):
        (tmp_path / "a").write_bytes(whole[:size])
        try:
            drive = read_log(tmp_path / "a", CAR, needs_drive=False).drive
        except NtrailerError as error:
            refused += str(error).startswith(str(tmp_path))
        else:
            speed = drive.signals["speed"][~np.isnan(drive.signals["speed"])]
            np.testing.assert_allclose(speed, signals["speed"][1][: len(speed)])
    assert refused


@pytest.mark.parametrize("kind", WRITERS)
def test_a_file_with_wrong_bytes_is_read_or_refused_by_name(tmp_path, kind):
    WRITERS[kind](tmp_path / "a", random_signals(0))
    whole, refused = (tmp_path / "a").read_bytes(), 0
    for rng in map(np.random.default_rng, range(12)):
        damaged = np.frombuffer(whole, np.uint8).copy()
        damaged[rng.integers(20, len(whole), 5)] = rng.integers(256, size=5)
        (tmp_path / "a").write_bytes(damaged)
        try:
            read_log(tmp_path / "a", CAR, needs_drive=False)
        except NtrailerError as error:
            assert str(error).startswith(str(tmp_path))
            refused += 1
    assert refused


@pytest.mark.parametrize(
    ("kind", "module", "limit"),
    [
        ("mat", matlab, "MAX_UNPACKED"),
        ("mat73", matlab, "MAX_ITEMS"),
        ("mat73", sheet, "MAX_ROWS"),
        ("mdf", mdf, "MAX_BYTES"),
        ("mdf", mdf, "MAX_COLUMNS"),
        ("xlsx", workbook, "MAX_UNPACKED"),
        ("xlsx", workbook, "MAX_SHEETS"),
        ("gpx", gpx, "MAX_BYTES"),
    ],
)
def test_a_file_beyond_a_limit_is_refused(tmp_path, monkeypatch, kind, module, limit):
    WRITERS[kind](tmp_path / "a", random_signals(0))
    monkeypatch.setattr(module, limit, 2)
    with pytest.raises(NtrailerError, match="over the limit of 2 "):
        read_log(tmp_path / "a", CAR)


def test_what_is_no_log_says_what_to_do(tmp_path):
    with zipfile.ZipFile(tmp_path / "a", "w") as archive:
        archive.writestr("log.csv", "t,speed")
    (tmp_path / "b").write_bytes(b"\xd0\xcf\x11\xe0" + bytes(99))
    (tmp_path / "c").write_text('<!DOCTYPE gpx [<!ENTITY a "b">]><gpx/>')
    (tmp_path / "d").write_text('<gpx version="1.1"><wpt lat="1" lon="2"/></gpx>')
    pytest.importorskip("gpxpy")
    for name, fix in zip(
        "abcd", ("Unpack it", "as .xlsx", "entities", "recorded track"), strict=True
    ):
        with pytest.raises(NtrailerError, match=fix):
            read_log(tmp_path / name, CAR)
