import pytest

from ntrailer_ros import NtrailerError
from ntrailer_ros.common.output import staged_folder


def test_a_failure_leaves_the_old_result_and_nothing_else(tmp_path):
    (tmp_path / "states.csv").write_text("old")
    with pytest.raises(KeyboardInterrupt), staged_folder(tmp_path) as stage:
        (stage / "states.csv").write_text("half")
        raise KeyboardInterrupt
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("states.csv", "old")]


def test_a_success_replaces_only_its_own_entries(tmp_path):
    for name in ("states.csv", "notes.txt"):
        (tmp_path / name).write_text("old")
    with staged_folder(tmp_path) as stage:
        (stage / "states.csv").write_text("new")
    found = {path.name: path.read_text() for path in tmp_path.iterdir()}
    assert found == {"states.csv": "new", "notes.txt": "old"}


def test_nothing_is_written_inside_an_input_folder(tmp_path):
    with pytest.raises(NtrailerError, match="inside"), staged_folder(tmp_path / "out", [tmp_path]):
        pass
    assert not list(tmp_path.iterdir())
