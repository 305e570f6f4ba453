"""The containers, whole and damaged."""

import os
import random
import resource
import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest

from ntrailer_ros import NtrailerError, load_vehicle
from ntrailer_ros.logs.bags import bag
from ntrailer_ros.logs.reading import read_log
from support.bags import autoware_records, mapping, number_records, winding, write_bag
from support.files import recording

pytest.importorskip("rosbags")
CAR = load_vehicle("car_one_trailer")
T, SPEED, STEERING = winding(20)
KINDS = [
    ("mcap", None),
    ("mcap", "STORAGE"),
    ("mcap", "FILE"),
    ("sqlite3", None),
    ("sqlite3", "FILE"),
    ("sqlite3", "MESSAGE"),
    ("ros1", None),
    ("ros1", "BZ2"),
    ("ros1", "LZ4"),
]


def make(folder, storage, compression=None, rows=slice(None), noise=0):
    """A drive, beside a camera whose type is unknown and whose definition and data are rubbish."""
    records = number_records("/speed", T[rows], SPEED[rows])
    records += number_records("/steering_angle", T[rows], STEERING[rows])
    rng = random.Random(0)
    for _, time, _ in records[: len(records) // 2 : 20]:
        records.append(("/camera", time, ("maker/msg/Image", "?!", rng.randbytes(8 + noise))))
    return write_bag(
        folder / ("a.bag" if storage == "ros1" else "a"), records, storage, compression
    )


def storage_file(path):
    return path if path.is_file() else next(f for f in path.iterdir() if f.suffix != ".yaml")


def snapshot(folder):
    return {
        f: (f.stat().st_mtime_ns, f.is_file() and f.read_bytes())
        for f in [folder, *folder.rglob("*")]
    }


def assert_whole(log):
    np.testing.assert_array_equal(log.drive.signals["speed"], SPEED)
    np.testing.assert_array_equal(log.drive.signals["steering_angle"], STEERING)
    np.testing.assert_allclose(log.drive.t - log.drive.t[0], T, atol=1e-6)


@pytest.mark.parametrize(("storage", "compression"), KINDS)
def test_every_container_is_read_and_left_unchanged(tmp_path, storage, compression):
    folder = tmp_path / "50% of run #1?"
    folder.mkdir()
    path = shutil.move(make(tmp_path, storage, compression), folder)
    path, before = folder / path.rpartition("/")[2], snapshot(folder)
    for log in (read_log(path, CAR), read_log(storage_file(path), CAR)):
        assert_whole(log)
        assert not log.findings.warnings
    assert snapshot(folder) == before


@pytest.mark.parametrize("metadata", [None, "", "rosbag2_bagfile_information: [1"])
def test_split_files_without_usable_metadata_are_read_in_order(tmp_path, metadata):
    (tmp_path / "split").mkdir()
    for number in range(11):
        part = make(tmp_path, "mcap", rows=slice(100 * number, 100 * number + 100))
        storage_file(part).rename(tmp_path / "split" / f"run_{number}.mcap")
        shutil.rmtree(part)
    if metadata is not None:
        (tmp_path / "split" / "metadata.yaml").write_text(metadata)
    log = read_log(tmp_path / "split", CAR)
    assert_whole(log)
    assert not log.findings.warnings


def test_a_listed_file_that_is_missing_is_reported(tmp_path):
    path = make(tmp_path, "mcap")
    (path / "metadata.yaml").write_text(
        "rosbag2_bagfile_information:\n  relative_file_paths: [a/a.mcap, a/b.mcap]\n"
    )
    assert (
        "b.mcap is in metadata.yaml" in read_log(path / "metadata.yaml", CAR).findings.warnings[0]
    )


@pytest.mark.parametrize(("storage", "compression"), KINDS)
def test_a_truncated_bag_yields_what_it_holds(tmp_path, storage, compression):
    path = make(tmp_path, storage, compression, noise=30_000)
    file = storage_file(path)
    file.write_bytes(file.read_bytes()[: int(0.7 * file.stat().st_size)])
    before, log = snapshot(tmp_path), read_log(path, CAR)
    speed = log.drive.signals["speed"]
    assert 0.5 * len(T) < len(speed) < 0.8 * len(T)
    np.testing.assert_array_equal(speed, SPEED[: len(speed)])
    assert "cut short" in log.findings.warnings[0]
    assert snapshot(tmp_path) == before


def test_a_truncated_database_follows_rows_across_pages(tmp_path):
    file = storage_file(make(tmp_path, "sqlite3", noise=10_000))
    whole = [row[0] for row in sqlite3.connect(file).execute("SELECT data FROM messages")]
    assert [data for _, _, data in bag.salvage.scan_sqlite(file)] == whole


@pytest.mark.parametrize("storage", ["mcap", "sqlite3", "ros1"])
def test_random_damage_gives_a_drive_or_a_message(tmp_path, storage):
    file = storage_file(make(tmp_path, storage, rows=slice(100)))
    whole, outcomes = file.read_bytes(), set()
    for seed in range(40):
        rng = random.Random(seed)
        data = bytearray(whole[: rng.choice([len(whole), rng.randrange(1, len(whole))])])
        for _ in range(rng.choice([0, 1, 30])):
            data[rng.randrange(len(data))] = rng.randrange(256)
        file.write_bytes(data)
        try:
            outcomes.add(bool((np.diff(read_log(file, CAR).drive.t) > 0).all()))
        except NtrailerError as error:
            outcomes.add(file.name in str(error) and "refused")
    assert outcomes == {True, "refused"}


def test_a_killed_recorders_journal_is_read_from_a_copy(tmp_path):
    file = storage_file(make(tmp_path, "sqlite3"))
    (tmp_path / "killed").mkdir()
    with closing(sqlite3.connect(file, isolation_level=None)) as database:
        rows = database.execute("SELECT * FROM messages WHERE id > 100").fetchall()
        database.execute("DELETE FROM messages WHERE id > 100")
        database.executescript("PRAGMA journal_mode = WAL; PRAGMA wal_autocheckpoint = 0; BEGIN")
        database.executemany("INSERT INTO messages VALUES (?, ?, ?, ?)", rows)
        database.execute("COMMIT")
        for part in file.parent.glob("*.db3*"):
            shutil.copy(part, tmp_path / "killed")
    before = snapshot(tmp_path / "killed")
    assert_whole(read_log(tmp_path / "killed", CAR))
    assert snapshot(tmp_path / "killed") == before


def test_an_old_database_without_definitions(tmp_path):
    path = write_bag(tmp_path / "a", autoware_records(T, SPEED, STEERING), "sqlite3")
    with closing(sqlite3.connect(storage_file(path), isolation_level=None)) as database:
        database.executescript("DROP TABLE schema; DROP TABLE message_definitions")
    assert np.nanmax(read_log(path, CAR).drive.signals["steering_angle"]) == pytest.approx(
        0.3, 1e-3
    )


def test_a_type_name_cannot_become_code(tmp_path):
    marker = tmp_path / "ran"
    kind = f"a/msg/B:\n pass\nopen({str(marker)!r}.replace('__', chr(47)), 'w')\nclass C"
    records = [("/odd", time, (kind, "float64 data", bytes(12))) for time in (1, 2)]
    with pytest.raises(NtrailerError, match="cannot be decoded: its name"):
        read_log(write_bag(tmp_path / "a", records), CAR, mapping("speed=/odd:data"))
    assert not marker.exists()


def test_a_file_that_unpacks_without_end_is_refused(tmp_path):
    (tmp_path / "a.db3.zstd").write_bytes(bag.salvage.zstd().compress(bytes(1 << 25)))
    with pytest.raises(NtrailerError, match="1000 times its size"):
        read_log(tmp_path / "a.db3.zstd", CAR)


@pytest.mark.parametrize(
    ("name", "holds"),
    [
        ("dashing", "/test_topic .* 3 messages"),
        ("empty", "/rosout .* 0 messages"),
        ("foxy", "/array_topic .* 4 messages"),
        ("no_metadata_db3", "/chatter .* 3,177 messages"),
        ("no_metadata_mcap", "/chatter .* 3,177 messages"),
        ("service_events", "/test_service1/_service_event .* 4 messages"),
        ("split_mcap", "AAA .* 804 messages"),
    ],
)
def test_real_bags_without_a_vehicle_say_what_they_hold(name, holds):
    with pytest.raises(NtrailerError, match=f"(?s)no topic gives speed.*{holds}"):
        read_log(recording(f"bags/{name}"), CAR)


def test_a_real_bare_database():
    log = read_log(recording("bags/bare_odometry.db3"), CAR)
    assert len(log.drive.t) == 2130 and set(log.drive.signals) == {"speed", "yaw_rate"}


def test_a_bag_of_more_files_than_may_be_open(tmp_path):
    (tmp_path / "split").mkdir()
    for part, first in enumerate(range(0, len(T), 10)):
        (tmp_path / str(part)).mkdir()
        file = storage_file(make(tmp_path / str(part), "mcap", rows=slice(first, first + 10)))
        file.rename(tmp_path / "split" / f"a_{part}.mcap")
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    in_use = max(map(int, os.listdir("/proc/self/fd")))
    resource.setrlimit(resource.RLIMIT_NOFILE, (in_use + 40, limits[1]))
    try:
        log = read_log(tmp_path / "split", CAR)
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    assert_whole(log)
    assert not log.findings.warnings
