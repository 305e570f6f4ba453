import re

import numpy as np
import pytest
from click.testing import CliRunner

from ntrailer_ros import NtrailerError
from studies import places
from studies.__main__ import STUDIES, main
from studies.findings import Claim, Findings, put_on_page
from studies.kinematic_range import largest_range
from studies.measures import lags, spikes
from support.files import recording

PAGE = places.PAGE.read_text(encoding="utf-8")


def part(page, study):
    return re.search(f"<!-- study {study} -->(.*)<!-- end of {study} -->", page, re.DOTALL)[1]


def outcome(text):
    """The verdicts, and the figures that stand alone in a table's cell."""
    figures = re.findall(r"(?<=\| )[\d.]+(?=[°%]? \|)", text)
    return re.findall(r"\*\*(Yes|Partly|No)\*\*", text), [float(figure) for figure in figures]


@pytest.fixture
def run(tmp_path):
    """Run studies on a page where their parts are empty. Gives the result and the page."""
    page = tmp_path / "page.md"
    page.write_text("".join(f"Text\n<!-- study {n} -->old<!-- end of {n} -->\n" for n in STUDIES))

    def invoke(*names):
        result = CliRunner().invoke(main, ["--page", str(page), *names], catch_exceptions=False)
        return result, page.read_text(encoding="utf-8")

    return invoke


@pytest.mark.parametrize(
    "study",
    ["turning", "derivation", "trailers", "configurations", "scenarios", "drive", "robot", "slip"],
)
def test_the_page_says_what_a_study_finds(run, tmp_path, study):
    if folder := {"drive": "genesis", "robot": "trailer_robot"}.get(study):
        recording(folder)
    if package := {"robot": "rosbags", "slip": "mujoco"}.get(study):
        pytest.importorskip(package)
    result, page = run(study)
    assert result.exit_code == 0, result.output
    verdicts, figures = outcome(part(page, study))
    published = outcome(part(PAGE, study))
    assert verdicts or figures
    assert verdicts == published[0]
    assert figures == pytest.approx(published[1], rel=0.02, abs=0.011)
    assert all((tmp_path / path).is_file() for path in re.findall(r"\((images/.*?)\)", page))


@pytest.mark.parametrize("study", STUDIES)
def test_every_study_is_on_the_page_with_its_figures(study):
    text = part(PAGE, study)
    assert "|" in text
    assert all((places.PAGE.parent / p).is_file() for p in re.findall(r"\((images/.*?)\)", text))


def test_a_missing_recording_leaves_its_part_and_fails_the_run(run, tmp_path, monkeypatch):
    monkeypatch.setattr(places, "RECORDINGS", tmp_path)
    result, page = run("robot", "derivation")
    assert result.exit_code == 1 and "forward.bag" in result.output
    assert part(page, "robot") == "old" and "**Yes**" in part(page, "derivation")
    assert page.count("Text") == len(STUDIES)


def test_a_page_without_markers_is_refused():
    with pytest.raises(NtrailerError, match="no place"):
        put_on_page("Text", "slip", Findings())


def test_a_verdict_counts_every_case():
    verdicts = [Claim("", passed, "", "").verdict for passed in ([1, 1], [1, 0], [0, 0])]
    assert verdicts == ["Yes", "Partly", "No"]


def test_lag_and_spike_of_a_delayed_pulse():
    t = np.arange(0, 20, 0.001)
    pulses = np.column_stack([np.interp(t - delay, [2, 6, 10], [0, 1, 0]) for delay in (0, 1)])
    assert lags(t, pulses) == pytest.approx([0, 1])
    assert spikes(pulses)[:, 1] == pytest.approx([6, 3.5, 2.25], rel=0.01)


def test_a_range_holds_no_bad_cell():
    errors = {(v, a): 0.01 for v in (1, 2, 3) for a in (1, 2)}
    assert largest_range(errors) == (3, 2)
    assert largest_range({**errors, (3, 1): float("nan")}) == (2, 2)
    assert largest_range({**errors, (1, 1): 0.06}) == (0, 0)
