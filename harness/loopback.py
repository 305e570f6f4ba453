"""The DDS settings of the tests and benchmarks."""

import os
from pathlib import Path

PROFILE = "FASTRTPS_DEFAULT_PROFILES_FILE"


def keep_dds_on_loopback():
    """In a domain of this process's own. Call it before ROS is initialised."""
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    os.environ.pop("ROS_STATIC_PEERS", None)
    os.environ["ROS_DOMAIN_ID"] = str(1 + os.getpid() % 100)
    os.environ[PROFILE] = str(Path(__file__).with_name("quick_discovery.xml"))
