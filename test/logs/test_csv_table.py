import random
from datetime import datetime, timedelta, timezone

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from ntrailer_ros import NtrailerError
from ntrailer_ros.logs.matching.units import split_heading
from ntrailer_ros.logs.tables import csv_sheet
from ntrailer_ros.logs.tables.csv_sheet import CsvSheet
from ntrailer_ros.logs.tables.csv_writer import format_rows, text_cell


def read(tmp_path, text, encoding="utf-8", warn=pytest.fail):
    path = tmp_path / "table.csv"
    path.write_bytes(text.encode(encoding))
    found = CsvSheet(path, warn)
    return found, np.transpose(found.read(range(len(found.headings))))


@pytest.mark.parametrize("seed", range(150))
def test_any_mix_of_spellings_gives_the_same_numbers(tmp_path, seed):
    choose = random.Random(seed).choice
    values = np.random.default_rng(seed).normal(0, choose([1, 300]), (choose([3, 40]), 3)).round(4)
    separator, mark = choose(
        [(",", "."), (";", ","), (";", "."), ("\t", ","), ("|", "."), (", ", ".")]
    )
    quote, form = choose(["", '"']), choose([".4f", ".10e", "+.4f"])
    values[-1, choose([1, 2])] = np.nan

    def cell(value):
        text = choose(["", "NaN", "N/A"]) if np.isnan(value) else format(value, form)
        return quote + text.replace(".", mark) + quote

    lines = choose([[], ["Fahrt vom Montag"], ["# logger 2.1", ""], [f"Rate{separator}100", ""]])
    lines = [*lines, separator.join(f"{quote}{name}{quote}" for name in ("t", "Größe", "c"))]
    lines += [separator.join(map(cell, row)) + choose([""] * 5 + ["\n"]) for row in values]
    text = "\n".join(lines).replace("\n", choose(["\n", "\r\n", "\r"])) + choose(["", "\n", "\n\n"])
    found, numbers = read(tmp_path, text, choose(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    assert found.headings == ["t", "Größe", "c"]
    np.testing.assert_allclose(numbers, values, atol=1e-8)


@pytest.mark.parametrize("seed", range(100))
def test_a_mangled_file_gives_numbers_or_a_message(tmp_path, seed):
    rng = random.Random(seed)
    data = bytearray(b"t,speed\n" + b"".join(b"%d.5,1.25\n" % row for row in range(20)))
    for _ in range(rng.choice([1, 5, 50])):
        data[rng.randrange(len(data))] = rng.choice(b'\0\xff\n\r",;:#-e9 \t')
    (tmp_path / "a.csv").write_bytes(data)
    try:
        found = CsvSheet(tmp_path / "a.csv", lambda _: None)
        columns = found.read(range(len(found.headings)))
    except NtrailerError as error:
        assert "a.csv" in str(error)
    else:
        assert not any(np.isinf(column).any() for column in columns)


@pytest.mark.parametrize(
    "text",
    [
        "t,v\ns,km/h\n0,1\n1,2\n",
        "sep=;\nt [s];v [km/h]\n0;1\n1;2\n",
        "# t_s v_kmh\n  0   1\n  1   2\n",
        "%t (s),v in km/h\n0,1\n%t (s),v in km/h\n1,2\n",
        "t/s,v/kph\n0,1\n# a remark\n,\n1,2\n\0\0\0",
    ],
)
def test_headers_and_units(tmp_path, text):
    found, numbers = read(tmp_path, text)
    assert [heading.name for heading in found.parsed] == ["t", "v"]
    assert found.parsed[0].unit == "s" and found.parsed[1].unit in ("km/h", "kmh", "kph")
    assert numbers.tolist() == [[0, 1], [1, 2]]


def test_headings_split_into_name_and_unit():
    assert split_heading("SteeringWheel Angle (°)") == ("steering_wheel_angle", "°")
    assert split_heading("speed_m_s") == ("speed", "m_s")
    assert split_heading("steering_rate") == ("steering_rate", None)


def test_without_a_header_columns_are_numbered(tmp_path):
    found, numbers = read(tmp_path, "0,1\n2,3\n")
    assert not found.has_header and found.find("2") == 1
    assert numbers.tolist() == [[0, 1], [2, 3]]


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%dT%H:%M:%S.%f%z",
        "%Y/%m/%d %H:%M:%S.%f",
        "%d.%m.%Y %H:%M:%S,%f",
        "%H:%M:%S.%f",
        "%d-%b-%Y %H:%M:%S.%f",
        "%d/%m/%Y %H:%M:%S.%f",
        "%m/%d/%y %I:%M:%S.%f %p",
    ],
)
def test_times_run_on_across_midnight(tmp_path, form):
    first = datetime(2024, 2, 1, 23, 59, 59, tzinfo=timezone(timedelta(hours=2)))
    times = [first + timedelta(seconds=0.75 * row) for row in range(4)]
    _, numbers = read(tmp_path, "time;v\n" + "".join(f"{time:{form}};1\n" for time in times))
    np.testing.assert_allclose(np.diff(numbers[:, 0]), 0.75, atol=1e-6)
    assert "%z" not in form or numbers[0, 0] == first.timestamp()


def test_thousands_separators(tmp_path):
    _, numbers = read(tmp_path, "a;b;c\n1.234,5;1 234,5;1,234.5\n2,5;\N{MINUS SIGN}2,5;2.5\n")
    assert numbers.tolist() == [[1234.5] * 3, [2.5, -2.5, 2.5]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t;v\n0;2,5\n1;1.234\n", "line 3.*decimal or a thousands"),
        ("t,v\n0,5,1,5\n1,5,2,5\n", "line 2: 4 cells under 2"),
        ("t,v\n0,1\n1,fast\n", "line 3, column 'v': 'fast'"),
        ("t,v\n0,1\n1,1e999\n", "finite"),
        ("t,v\n0,1\n1,1_0\n", "finite"),
        ('t,v,note\n0,1,"open\n1,2,\n2,3,\n', "quote"),
        ("t,v\n", "no rows of numbers"),
        ("t,v\n0," + "1" * csv_sheet.MAX_LINE, "longer than the limit"),
    ],
    ids=range(8),
)
def test_bad_tables_are_refused_with_the_cause(tmp_path, text, message):
    with pytest.raises(NtrailerError, match=message):
        read(tmp_path, text)


def test_a_last_line_that_was_cut_is_left_out(tmp_path):
    warnings = []
    _, numbers = read(tmp_path, "t,v,w\n0,1,2\n1,1,2\n2,1", warn=warnings.append)
    assert len(numbers) == 2 and "line 4" in warnings[0]


@pytest.mark.parametrize("limit", ["MAX_ROWS", "MAX_BYTES"])
def test_size_limits(tmp_path, monkeypatch, limit):
    monkeypatch.setattr(csv_sheet, limit, 10)
    with pytest.raises(NtrailerError, match="limit of 10"):
        read(tmp_path, "t,v\n" + "1,2\n" * 11)


@pytest.mark.parametrize("seed", range(10))
def test_written_numbers_are_those_that_python_formats(seed):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(200, 4)) * 10.0 ** rng.integers(-11, 6, (200, 4))
    values[:4, 0] = [0.9999999999, -1000, -1e-12, 1000000.001]
    values[rng.random(values.shape) < 0.1] = np.nan
    for line, row in zip(format_rows(values.T).decode().splitlines(), values, strict=True):
        wanted = [f"{value:.9f}".rstrip("0").rstrip(".") for value in row]
        assert line.split(",") == [{"nan": "", "-0": "0"}.get(text, text) for text in wanted]


def test_a_date_is_written_to_the_microsecond():
    assert format_rows([np.array([1700000000.01])]) == b"1700000000.01\n"


def test_text_is_no_formula():
    assert [text_cell(t) for t in ("=1+1", "\t@x", "-a", "a=b")] == ["'=1+1", "'@x", "'-a", "a=b"]


CELLS = st.sampled_from(["1", "-2.5", "", "3e2", "1,5", "1.234", "-", "e", "#REF!", '"7"', " 8"])


@settings(
    derandomize=True, deadline=None, suppress_health_check=[HealthCheck.function_scoped_fixture]
)
@given(
    rows=st.lists(st.lists(CELLS, min_size=2, max_size=4), max_size=8),
    separator=st.sampled_from(",;\t"),
    end=st.sampled_from(["", "\n"]),
    block=st.integers(1, 60),
)
def test_reading_in_blocks_changes_nothing(tmp_path, monkeypatch, rows, separator, end, block):
    """Numbers, warnings and the line in an error are those of reading row by row."""
    rows = [["t", "a", "b"], *[["0.5", "1", "2"]] * 20, *rows]
    text = "\n".join(map(separator.join, rows)) + end

    def outcome():
        warnings = []
        try:
            return str(read(tmp_path, text, warn=warnings.append)[1].tolist()), warnings
        except NtrailerError as error:
            return str(error)

    with monkeypatch.context() as patch:
        patch.setattr(csv_sheet, "_BLOCK", block)
        in_blocks = outcome()
        patch.setattr(csv_sheet, "_plain_cells", lambda *_: None)
        assert outcome() == in_blocks


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("0 days 23:59:59.750000", "1 days 00:00:00.250000"),
        ("20240229T235959.75Z", "20240301T000000.25Z"),
        ('"Feb 29, 2024 11:59:59.75 PM"', '"Mar 1, 2024 12:00:00.25 AM"'),
        ("10:00:59:750", "10:01:00:250"),
        ("\uff11\uff0e\uff15", "\uff12"),
    ],
)
def test_further_spellings_of_time(tmp_path, first, second):
    numbers = read(tmp_path, f"t,v\n{first},1\n{second},2\n")[1]
    assert numbers[1, 0] - numbers[0, 0] == pytest.approx(0.5)


@pytest.mark.parametrize("cell", ["#DIV/0!", "10\N{SUPERSCRIPT TWO}"])
def test_a_first_cell_that_is_no_number_is_not_passed_over(tmp_path, cell):
    with pytest.raises(NtrailerError, match="line 3"):
        read(tmp_path, f"t,v\n0,1\n{cell},2\n2,3\n")
