import numpy as np

from ntrailer_ros.logs.tables import csv_writer


def test_the_text_is_the_same_without_a_compiler(monkeypatch):
    rng = np.random.default_rng(0)
    columns = rng.normal(size=(3, 300)) * 10.0 ** rng.integers(-11, [[1], [6], [17]], (3, 300))
    columns[:, :6] = [0.9999999999, -1e-12, np.nan, -np.inf, 10.0, -0.5]
    columns[2, 6] = -999999999999999.9
    compiled = csv_writer.format_rows(columns)
    assert compiled.startswith(b"1,1,1\n0,0,0\n,,\n,,\n10,10,10\n-0.5,-0.5,-0.5\n")
    monkeypatch.setattr(csv_writer, "_native", lambda: None)
    assert csv_writer.format_rows(columns) == compiled
