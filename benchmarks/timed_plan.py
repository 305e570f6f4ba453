"""One plan, timed and limited by processor time, so that other work matters less."""

from __future__ import annotations

import math
import time
from typing import Any

from ntrailer_ros.planning.planner import Plan, Planner
from ntrailer_ros.planning.status import NavigationError

LIMIT = 10.0  # s


def timed_plan(
    planner: Planner, obstacles_of: Any, grid: Any, start: Any, goal: Any
) -> tuple[Plan | None, float]:
    """The seconds are infinite without a plan."""
    began = time.process_time()
    try:
        plan = planner.plan(
            obstacles_of(grid), start, goal, lambda: time.process_time() - began > LIMIT
        )
    except NavigationError:
        return None, math.inf
    return plan, time.process_time() - began
