import os
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

from ntrailer_ros.cli.main import main

# For the harness and the studies, which are not installed. Last, so that an install wins.
sys.path.append(str(Path(__file__).resolve().parents[1]))

from harness.loopback import keep_dds_on_loopback

keep_dds_on_loopback()
# Humble always checks the type of each message field; later versions only when asked.
os.environ["ROS_PYTHON_CHECK_FIELDS"] = "1"


@pytest.fixture
def ntrailer():
    """Run the command line in this process. A traceback, or another status, fails the test."""

    def run(*arguments, status=0):
        result = CliRunner().invoke(main, [str(a) for a in arguments], catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result.output

    return run


@pytest.fixture
def graph():
    """A probe on the real DDS graph, which also starts and stops the nodes."""
    from support.ros import Graph

    with Graph() as graph:
        yield graph
