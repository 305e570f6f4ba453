import subprocess
import sys


def test_importing_the_package_loads_no_library_and_the_calls_load_no_ros():
    program = """
import sys, ntrailer_ros
assert not {"numpy", "sympy", "rclpy"} & sys.modules.keys()
for name in ntrailer_ros.__all__:
    getattr(ntrailer_ros, name)
assert not {"rclpy", "std_msgs", "click"} & sys.modules.keys()
"""
    subprocess.run([sys.executable, "-c", program], check=True)
