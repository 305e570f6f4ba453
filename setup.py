"""For pip. colcon builds the package from CMakeLists.txt instead."""

from setuptools import find_packages, setup

# The data folders stay at the top, where ROS users expect them, and ship inside the package.
DATA = {f"ntrailer_ros.share.{folder}": folder for folder in ("config", "msg", "srv")}

setup(
    packages=[*find_packages(include=["ntrailer_ros*"]), *DATA],
    package_dir=DATA,
    package_data={
        "": ["py.typed", "*.c", "*.h", "*.j2", "*.js", "*.css", "templates/*"],
        **{package: ["*.*", "*/*.*", "*/*/*.*", "*/*/*/*.*"] for package in DATA},
    },
)
