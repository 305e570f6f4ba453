from concurrent.futures import ThreadPoolExecutor

import pytest

from ntrailer_ros.control.planning_worker import PlanningJob
from ntrailer_ros.planning.status import NavigationError, Status


def test_a_limit_on_reversing_comes_before_the_advice_to_wait():
    def time_out(_abandoned):
        raise NavigationError(Status.TIMED_OUT, "Allow more time.")

    with ThreadPoolExecutor(1) as worker:
        job = PlanningJob(worker, time_out, limitation="It may not reverse.")
    with pytest.raises(NavigationError, match=r"^The goal may need more rev.*not reverse\. Allow"):
        job.result()
