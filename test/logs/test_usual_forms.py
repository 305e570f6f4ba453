"""Positions, notes and foreign files as receivers, loggers and people write them."""

import math
import re
from datetime import datetime, timedelta
from functools import reduce
from operator import xor

import numpy as np
import pytest

from ntrailer_ros import NtrailerError, load_vehicle
from ntrailer_ros.logs.reading import read_log
from support.bags import mapping

SEMI = load_vehicle("semi")
T = np.arange(70.0)
# South and west, across a whole degree of each: about 3 m/s in either direction.
LATITUDE, LONGITUDE = -33.999 - 2.7e-5 * T, -70.001 + 3.2e-5 * T


def read(path, lines, *signals):
    path.write_text("\n".join([*lines, ""]), encoding="utf-8")
    return read_log(path, SEMI, mapping(*signals), needs_drive=False)


def assert_track(log, rows=slice(None)):
    points = np.column_stack([log.poses["x"].values, log.poses["y"].values])
    expected = np.column_stack([LONGITUDE, LATITUDE])[rows]
    assert log.globe.degrees(points) == pytest.approx(expected, abs=1e-6)


def minutes(angle, mark=""):
    whole, part = divmod(round(abs(angle) * 60, 5), 60)
    return f"{whole:.0f}{mark}{part:08.5f}"


def seconds(angle):
    whole, part = divmod(round(abs(angle) * 3600, 3), 60)
    return f"{whole // 60:.0f}°{whole % 60:02.0f}'{part:06.3f}\""


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("latitude,N/S,longitude,E/W", lambda a, o: f"{-a},S,{-o},W"),
        ("latitude,N/S,longitude,E/W", lambda a, o: f"{a},S,{o},W"),
        ("lat,lon,lat_hemisphere,lon_hemisphere", lambda a, o: f"{-a},{-o},South,West"),
        ("lat,lon,hemisphere", lambda a, o: f"{-a},{-o},SW"),
        ("lat,lon,lat_hemi,lon_hemi", lambda a, o: f"{-a},{-o},83,87"),
        ("lat_deg,lat_min,lon_deg,lon_min", lambda a, o: f"-{minutes(a, ',')},-{minutes(o, ',')}"),
        (
            "LatDeg,LatMin,LatSec,a,LonDeg,LonMin,LonSec,b",
            lambda a, o: re.sub("[°'\"]", ",", f"{seconds(a)}S,{seconds(o)}W"),
        ),
        ("lat,lat_min,lon,lon_min", lambda a, o: f"{a},-35,{o},-71"),
        ("lat,a,lon,b,gear", lambda a, o: f"{minutes(a)},S,{minutes(o)},W,N"),
        ("lat,lon,gear", lambda a, o: f"-{minutes(a)},-{minutes(o)},N"),
        (
            "lat,lon",
            lambda a, o: f"{-float(minutes(a)):_},{-float(minutes(o)):_}".replace("_", " "),
        ),
        ("LATITUDE N/S,LONGITUDE E/W", lambda a, o: f"{-a:.7f}S,{-o:011.7f}W"),
        ("lat,lon", lambda a, o: f"S {minutes(a, '° ')}',W {minutes(o, '° ')}'"),
        ("lat,lon", lambda a, o: f"{seconds(a)}S,-{seconds(o)}"),
    ],
)
def test_hemispheres_and_minutes(tmp_path, header, cells):
    rows = (f"{t},{cells(a, o)}" for t, a, o in zip(T, LATITUDE, LONGITUDE, strict=True))
    assert_track(read(tmp_path / "a.csv", [f"t,{header}", *rows]))


def test_a_scale_that_made_up_for_the_hemisphere_still_does(tmp_path):
    rows = (f"{t},{-a},S,{-o},W" for t, a, o in zip(T, LATITUDE, LONGITUDE, strict=True))
    flags = "pose.latitude,scale=-1", "pose.longitude,scale=-1"
    assert_track(read(tmp_path / "a.csv", ["t,lat,N/S,lon,E/W", *rows], *flags))


def test_a_course_is_no_hemisphere_and_an_unknown_code_is_warned_of(tmp_path):
    rows = [f"{t},{-a},{-o}," for t, a, o in zip(T, LATITUDE, LONGITUDE, strict=True)]
    log = read(tmp_path / "a.csv", ["t,lat,lon,wind", *(f"{row}SW" for row in rows)])
    assert log.globe.degrees(np.zeros((1, 2))).min() > 0
    log = read(tmp_path / "a.csv", ["t,lat,lon,hemisphere", *(f"{row}3" for row in rows)])
    assert "--signal pose.longitude,scale=-1" in str(log.findings.warnings)


def test_hemispheres_in_a_mapping_of_columns():
    columns = {"t": T, "lat": -LATITUDE, "NS": ["S"] * 70, "lon": -LONGITUDE, "EW": ["W"] * 70}
    assert_track(read_log(columns, SEMI, needs_drive=False))


def of_day(t):
    """As hhmmss, from half a minute before midnight."""
    now = int(t - 30) % 86400
    return f"{now // 3600:02}{now // 60 % 60:02}{now % 60:02}"


def test_a_time_of_day_without_colons_runs_on_across_minutes_and_midnight(tmp_path):
    rows = (f"{of_day(t)},2,0" for t in np.arange(200))
    log = read(tmp_path / "a.csv", ["TIME,speed,steering_angle", *rows])
    assert np.diff(log.drive.t) == pytest.approx(np.ones(199))


def sentence(text):
    return f"${text}*{reduce(xor, text.encode()):02X}"


def test_nmea_gives_each_valid_fix_once_with_its_date(tmp_path):
    pytest.importorskip("pynmea2")
    lines = []
    for t, latitude, longitude in zip(T, LATITUDE, LONGITUDE, strict=True):
        time, place = of_day(t), f"{minutes(latitude)},S,0{minutes(longitude)},W"
        lines += [f"[{t}] " + sentence(f"GNGGA,{time},{place},{int(t != 50)},9,1,5,M,0,M,,")]
        if t >= 40:  # the first date comes after midnight
            lines += [sentence(f"GPRMC,{time},{'AV'[bool(t == 50)]},{place},8,130,020120,,")]
        lines += [sentence("GPGSV,1,1,00")]
    lines[0] = lines[0].replace(",S,", ",N,")
    log = read(tmp_path / "a.txt", [*lines, f"$GPRMC,000040,A,{place[:-6]}"])
    kept = (T > 0) & (T != 50)
    assert_track(log, kept)
    assert log.poses["x"].t - 1_577_923_170 == pytest.approx(T[kept])
    assert "2 sentences have no fix and 2 are damaged" in log.findings.warnings[0]
    with pytest.raises(NtrailerError, match="no valid position"):
        read(tmp_path / "a.txt", [sentence("GPRMC,120000,V,,,,,,,020120,,")])


TABLE = ["t,speed,steering_angle", *(f"{t},1,0" for t in range(5))]


@pytest.mark.parametrize(
    "notes",
    [
        ["End of data"],
        ["", "Mean,1,0"],
        ["Driven by Ann, in rain, at night, on gravel"],
        [",,"] * 100 + [",checked,"],
        ["Figure,of speed,of steering", "max,1,0"],
    ],
)
def test_notes_below_a_table_are_left_out_and_named(tmp_path, notes):
    log = read(tmp_path / "a.csv", TABLE + notes)
    assert log.drive.t.tolist() == [0, 1, 2, 3, 4]
    assert "the text from line" in log.findings.warnings[0]


def test_text_within_a_table_is_still_refused(tmp_path):
    with pytest.raises(NtrailerError, match="line 7, column 't'"):
        read(tmp_path / "a.csv", [*TABLE, "pause,1,0", "5,1,0"])


@pytest.mark.parametrize("cell", ["H2000", "A2000", "B9", "H9"])
def test_a_note_in_a_workbook(tmp_path, cell):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in (TABLE[0].split(","), *([t, 1, 0] for t in range(5))):
        book.active.append(row)
    book.active[cell] = "note"
    book.save(tmp_path / "a.xlsx")
    log = read_log(tmp_path / "a.xlsx", SEMI)
    assert math.fsum(log.drive.signals["speed"]) == 5
    assert f" {cell[1:]}" in log.findings.warnings[0]


@pytest.mark.parametrize(
    ("start", "said"),
    [
        (b"(1700000000.000000) can0 18FEF100#FF0009FFFFFFFFFF\n", "raw CAN log.*can.logconvert"),
        (b"date Tue May 27 04:09:35.000 pm 2014\r\nbase hex  timestamps absolute", "raw CAN log"),
        (b"LOGG\x90\0\0\0", "raw CAN log"),
        (b"  can0  18FEF100   [8]  FF 00 09 FF FF FF FF FF\n", "raw CAN log.*cantools decode"),
        (b"ULog\x01\x12\x35\x01", "PX4 ULog.*ulog2csv"),
    ],
)
def test_what_must_be_converted_is_named(tmp_path, start, said):
    (tmp_path / "a.log").write_bytes(start)
    with pytest.raises(NtrailerError, match=f"(?s){said}"):
        read_log(tmp_path / "a.log", SEMI)


def test_a_title_is_no_can_log(tmp_path):
    assert len(read(tmp_path / "a.csv", ["LOGGER 7", *TABLE]).drive.t) == 5


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("lat,a,lon,b", lambda a, o: f"-{minutes(a, ',')},-{minutes(o, ',')}"),
        ("lat,lat_min,lon,b", lambda a, o: f"-{minutes(a, ',')},-{minutes(o, ',')}"),
        (
            "lat,lat_min,a,ns,lon,lon_min,b,ew",
            lambda a, o: re.sub("[°'\"]", ",", f"{seconds(a)}S,{seconds(o)}W"),
        ),
    ],
)
def test_minutes_or_seconds_under_an_unknown_heading_are_asked_for(tmp_path, header, cells):
    rows = (f"{t},{cells(a, o)}" for t, a, o in zip(T, LATITUDE, LONGITUDE, strict=True))
    with pytest.raises(NtrailerError, match="head them lat_min"):
        read(tmp_path / "a.csv", [f"t,{header}", *rows])


@pytest.mark.parametrize(
    ("heading", "good", "bad"),
    [("VALID", "SPS", "No fix"), ("Status", "A", "V"), ("gps_fix", 3, 0), ("status.status", 0, -1)],
)
def test_rows_without_a_fix_are_left_out(tmp_path, heading, good, bad):
    rows = [f"{t},{good},{a},{o}" for t, a, o in zip(T, LATITUDE, LONGITUDE, strict=True)]
    rows[:20] = (f"{t},{bad},-33.99,-70" for t in T[:20])
    log = read(tmp_path / "a.csv", [f"t,{heading},lat,lon", *rows])
    assert_track(log, T >= 20)
    assert "20 rows have no fix" in log.findings.warnings[0]


@pytest.mark.parametrize("time", ["%H:%M:%S", "%H%M%S"])
@pytest.mark.parametrize("date", ["%Y/%m/%d", "%d.%m.%Y", "%y%m%d", "%d%m%y", "%Y%m%d", "%d-%b-%Y"])
def test_a_column_of_dates_gives_the_days_between_trips(tmp_path, date, time):
    t = 86390 + T + 5 * 86400 * (T >= 30) - 50_000 * (T >= 30) + 86400 * (T >= 50) + 900 * (T >= 50)
    moments = (datetime(2024, 2, 27) + timedelta(seconds=each) for each in t)
    fixes = zip(moments, LATITUDE, LONGITUDE, strict=True)
    rows = (f"{moment:{date},{time}},{a},{o}" for moment, a, o in fixes)
    log = read(tmp_path / "a.csv", ["UTC DATE,UTC TIME,lat,lon", *rows])
    assert log.poses["x"].t == pytest.approx(t)


def test_cells_that_are_padded_with_nul(tmp_path):
    fixes = zip(T[:9], LATITUDE, LONGITUDE, strict=False)
    rows = (f"{t:.0f}\0\0,090204,0638{t:02.0f},{-a}S,0{-o}W,\0\0\0" for t, a, o in fixes)
    header = "INDEX,DATE,TIME,LATITUDE N/S,LONGITUDE E/W,VOX"
    assert_track(read(tmp_path / "a.csv", [header, *rows]), slice(9))


def test_an_empty_column_of_hemispheres_is_warned_of(tmp_path):
    rows = (f"{t},{-a},S,{-o}," for t, a, o in zip(T, LATITUDE, LONGITUDE, strict=True))
    log = read(tmp_path / "a.csv", ["t,lat,N/S,lon,E/W", *rows])
    assert "--signal pose.longitude,scale=-1" in log.findings.warnings[0]


def test_spaces_within_cells_that_tabs_separate(tmp_path):
    rows = (f"{t}\t1\t0\t98.4 m\t12 V\t3 bar" for t in range(5))
    log = read(tmp_path / "a.csv", ["t\tspeed\tsteering_angle\ta\tb\tc", *rows])
    assert log.drive.signals["speed"].tolist() == [1] * 5


@pytest.mark.parametrize("row", ["{0},S33 30.{0:03},W070 36.0", "{0};-33°30,{0:03}';-70°36,0'"])
def test_a_table_of_little_but_degrees_and_minutes_has_its_header_found(tmp_path, row):
    header = "t;lat;lon" if ";" in row else "t,lat,lon"
    (tmp_path / "fixes.csv").write_text("\n".join([header, *map(row.format, range(11))]), "utf-8")
    log = read_log(tmp_path / "fixes.csv", load_vehicle("semi"), needs_drive=False)
    assert log.poses["y"].values[-1] == pytest.approx(-18.49, abs=0.02)
