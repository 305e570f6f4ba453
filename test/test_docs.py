"""The docs against the product.

A page's `bash` blocks run in order in an empty folder, and each `python` block runs as a program.
A `text` block shows what the last of those before it prints, or a run of lines from that, and is
compared with it. `console` blocks are for what cannot run here.
"""

import inspect
import os
import re
import shutil
import subprocess
import sys
from importlib import import_module
from importlib.util import find_spec

import pytest

import ntrailer_ros
from harness.files import RECORDINGS, ROOT

PAGES = {
    str(path.relative_to(ROOT)): path.read_text()
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
}
NODES = sorted(path.stem for path in ROOT.glob("ntrailer_ros/nodes/*_node.py"))
# What a block needs, by a word in it.
OPTIONAL = {"casadi": "casadi", "ntrailer sim": "rclpy", "ntrailer play": "rclpy"}
OPTIONAL |= {"bag": "rosbags", "ntrailer turn": "ezdxf", "dask": "distributed"}
FOLLOWS = {"docs/navigation.md": "docs/robot.md"}  # it tells its reader to do that page first
INTERPRETERS = {"bash": ["bash", "-eo", "pipefail"], "python": [sys.executable]}


def all_blocks(page):
    """Each block's language and text."""
    return re.findall(r"^```(\w*)\n(.*?)^```", PAGES[page], re.MULTILINE | re.DOTALL)


def blocks(page, language):
    return [text for found, text in all_blocks(page) if found == language]


def is_shown_in(shown, printed):
    """Whether `printed` has these lines in a row. Only spaces at their ends may differ."""
    shown, printed = (
        "".join(f"\n{line.rstrip()}" for line in text.splitlines()) + "\n"
        for text in (shown, printed)
    )
    return shown in printed


def lacking(block):
    missing = [name for word, name in OPTIONAL.items() if word in block and not find_spec(name)]
    return missing + ["the recordings"] * ("shared/data" in block and not RECORDINGS.exists())


@pytest.fixture
def run(tmp_path):
    """Runs a command in a folder that has a checkout's data, with `ntrailer` on the path."""
    folder, tools = tmp_path / "checkout", tmp_path / "bin"
    for data in ("test/reference", "test/cases", "config"):
        shutil.copytree(ROOT / data, folder / data)
    (tmp_path / "shared").symlink_to(RECORDINGS.parent)
    tools.mkdir()
    (tools / "ntrailer").write_text(
        f"#!{sys.executable}\nfrom ntrailer_ros.cli.main import main\nmain(prog_name='ntrailer')\n"
    )
    (tools / "ntrailer").chmod(0o755)
    environment = {**os.environ, "PATH": f"{tools}{os.pathsep}{os.environ['PATH']}"}

    def run(*command):
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, f"{command[-1]}\n{done.stdout}{done.stderr}"
        return done.stdout

    return run


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "bash") or blocks(p, "python")])
def test_the_commands_run_and_print_what_is_shown(page, run):
    missing, printed = set(), ""
    earlier = all_blocks(FOLLOWS[page]) if page in FOLLOWS else []
    for language, block in earlier + all_blocks(page):
        if language in INTERPRETERS:
            missing.update(lacking(block))
            printed = None if lacking(block) else run(*INTERPRETERS[language], "-c", block)
        elif language == "text" and printed is not None:
            assert is_shown_in(block, printed), f"The page shows:\n{block}\nIt prints:\n{printed}"
    if missing:
        pytest.skip(f"some blocks need {', '.join(sorted(missing))}; the others passed")


@pytest.mark.parametrize(
    ("shown", "is_there"),
    [("b 2.49\n", True), ("a\nb 2.49  \n", True), ("b 2.4\n", False), ("a\nc\n", False)],
)
def test_shown_output_must_be_whole_lines_in_a_row(shown, is_there):
    assert is_shown_in(shown, "a\nb 2.49\nc\n") == is_there


@pytest.mark.parametrize("page", PAGES)
def test_no_output_escapes_comparison_as_a_console_block(page):
    """Straight after a block that runs, a block can only be its output."""
    pattern = r"^```(?:bash|python)\n(?:(?!```).*\n)*```\n+```(?!text|bash|python)"
    assert not re.search(pattern, PAGES[page], re.MULTILINE)
    assert {language for language, _ in all_blocks(page)} <= {
        *INTERPRETERS,
        "text",
        "console",
        "yaml",
    }


@pytest.mark.parametrize(
    "name",
    [name for name in ntrailer_ros.__all__ if inspect.isfunction(getattr(ntrailer_ros, name))],
)
def test_a_public_functions_help_has_each_argument_and_the_result(name):
    function = getattr(ntrailer_ros, name)
    arguments, has_result, _ = inspect.getdoc(function).partition("\nReturns:\n")
    listed = re.findall(r"^    (\w+): \S", arguments.partition("\nArgs:\n")[2], re.MULTILINE)
    assert listed == list(inspect.signature(function).parameters)
    assert has_result


def test_the_example_vehicle_loads(tmp_path):
    (tmp_path / "example.yaml").write_text(blocks("docs/vehicle-file.md", "yaml")[0])
    assert ntrailer_ros.load_vehicle(tmp_path / "example.yaml").unit_names == ("van", "trailer")


def test_every_preset_and_public_name_is_listed():
    for path in ROOT.glob("config/*.yaml"):
        assert f"`{path.stem}`" in PAGES["docs/vehicle-file.md"]
    for name in ntrailer_ros.__all__:
        assert f"`{name}" in PAGES["docs/model.md"] + PAGES["docs/python.md"]


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", PAGES[page]):
        path = (ROOT / page).parent / target if target else ROOT / page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_papers_table_names_real_code_and_tests():
    tests = "".join(path.read_text() for path in ROOT.glob("test/*/test_*.py"))
    rows = re.findall(r"\| `(\S+\.py)`(?:, `(\w+)`)? \| (.*) \|", PAGES["docs/model.md"])
    assert len(rows) > 10
    for file, name, checks in rows:
        assert re.search(rf"(def|class) {name}", (ROOT / "ntrailer_ros" / file).read_text())
        for check in re.findall(r"`(\w+)`", checks):
            assert f"def {check}(" in tests


@pytest.mark.parametrize("node", NODES)
def test_a_nodes_parameter_table_is_its_settings(node):
    pytest.importorskip("support.ros")
    settings = import_module(f"ntrailer_ros.nodes.{node}").NODE.SETTINGS
    pattern = rf"^#+ [^\n]*`{node}`[^\n]*\n(.*?)(?=^#+ |\Z)"
    section = "".join(re.findall(pattern, "".join(PAGES.values()), re.MULTILINE | re.DOTALL))
    assert section, "it has no heading"
    table = section.partition("| Parameter |")[2].partition("\n\n")[0]
    listed = dict(re.findall(r"^\| `(\w+)` \|([^|]*)\|", table, re.MULTILINE))
    assert list(listed) == [setting.name for setting in settings]
    for setting in settings:
        if isinstance(setting.default, bool | float):
            assert setting.convert(listed[setting.name].strip(" `")) == setting.default
