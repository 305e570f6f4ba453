"""Makes ROS and our messages importable where colcon has not built them.

`ntrailer` calls `ensure_ros` before it starts a node, and scripts/env runs this module. The
messages are built once, into the user's cache.
"""

from __future__ import annotations

import fcntl
import hashlib
import os
import re
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

from ntrailer_ros.common.errors import NtrailerError
from ntrailer_ros.common.resources import cache_folder, share

_ACTIVE = "NTRAILER_MESSAGES"  # holds the prefix, in an environment that has been set up

# The wheels lack these two packages. Their field lists give the same types as upstream's.
_STAND_INS = {
    "tf2_msgs": {"TFMessage": "geometry_msgs/TransformStamped[] transforms\n"},
    "ackermann_msgs": {
        "AckermannDrive": "float32 steering_angle\nfloat32 steering_angle_velocity\n"
        "float32 speed\nfloat32 acceleration\nfloat32 jerk\n",
        "AckermannDriveStamped": "std_msgs/Header header\nAckermannDrive drive\n",
    },
}
_CMAKE = """cmake_minimum_required(VERSION 3.16)
project({name})
find_package(ament_cmake REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(std_msgs REQUIRED)
rosidl_generate_interfaces({name} {files} DEPENDENCIES geometry_msgs std_msgs)
ament_package()
"""
_MANIFEST = """<package format="3"><name>{name}</name><version>0.0.0</version>
<description>Messages</description><license>Apache-2.0</license>
<maintainer email="maintainers@ntrailer-ros.invalid">The ntrailer_ros maintainers</maintainer>
<buildtool_depend>rosidl_default_generators</buildtool_depend>
<member_of_group>rosidl_interface_packages</member_of_group></package>
"""
_WHEEL_REPAIRS = (
    # These name an include folder of the machine that built them.
    (
        "share/*/cmake/*generator_pyExport.cmake",
        r'(INTERFACE_INCLUDE_DIRECTORIES )"[^"]*/opt/python/[^"]*"',
        r'\1""',
    ),
    # This exports numpy's include folder, which CMake refuses if the venv is in the checkout.
    (
        "share/rosidl_generator_py/cmake/*_generate_interfaces.cmake",
        r"PUBLIC (\$\{Python3_INCLUDE_DIRS\}) (\$\{Python3_NumPy_INCLUDE_DIRS\})",
        r'PUBLIC "$<BUILD_INTERFACE:\1;\2>"',
    ),
)

Packages = dict[str, dict[str, str]]  # package -> message -> definition


def ensure_ros() -> None:
    """Return if the nodes can run. Otherwise set up what they need and restart this command."""
    environment = ros_environment()
    if environment != os.environ:
        sys.stdout.flush()
        os.execve(sys.executable, sys.orig_argv, environment)


def ros_environment() -> dict[str, str]:
    """This process's environment, extended so that rclpy and every message that we use import."""
    environment = dict(os.environ)
    rclpy = find_spec("rclpy")
    if rclpy is None:
        raise NtrailerError(
            "This needs ROS 2. Source your ROS (source /opt/ros/jazzy/setup.bash), or install "
            "this package with its 'ros' extra (python3 -m pip install '.[ros]' in a clone)."
        )
    packages = {name: messages for name, messages in _STAND_INS.items() if not find_spec(name)}
    if not find_spec("ntrailer_ros.msg"):
        files = sorted(share("msg").glob("*.msg"))
        packages["ntrailer_ros"] = {path.stem: path.read_text() for path in files}
    if not packages:
        return environment
    if _ACTIVE in environment:
        raise NtrailerError(
            f"The messages in {environment[_ACTIVE]} do not import. Delete that folder, unset "
            f"{_ACTIVE} and try again."
        )
    wheels = Path(str(rclpy.origin)).is_relative_to(sys.prefix) and find_spec(
        "ros_wheels_bootstrapper"
    )
    if wheels:
        for variable in ("AMENT_PREFIX_PATH", "CMAKE_PREFIX_PATH"):
            _prepend(environment, variable, Path(sys.prefix))
        _prepend(environment, "PATH", Path(sys.executable).parent)
        _repair_wheels()
    prefix = _built(packages, environment, f"{rclpy.origin} {os.path.getmtime(str(rclpy.origin))}")
    environment[_ACTIVE] = str(prefix)
    _prepend(environment, "AMENT_PREFIX_PATH", prefix)
    _prepend(environment, "LD_LIBRARY_PATH", prefix / "lib")
    _prepend(environment, "PYTHONPATH", prefix / "python")
    return environment


def _prepend(environment: dict[str, str], variable: str, path: Path) -> None:
    environment[variable] = os.pathsep.join(filter(None, [str(path), environment.get(variable)]))


def _repair_wheels() -> None:
    for pattern, fault, repair in _WHEEL_REPAIRS:
        for path in Path(sys.prefix).glob(pattern):
            text = path.read_text()
            fixed = re.sub(fault, repair, text)
            if fixed != text:
                # Replaced, not rewritten: an installer may have linked the file to its own cache.
                scratch = path.with_suffix(f".{os.getpid()}")
                scratch.write_text(fixed)
                scratch.replace(path)


def _built(packages: Packages, environment: dict[str, str], ros_identity: str) -> Path:
    cache = cache_folder("messages")
    if cache is None:
        raise NtrailerError(
            "There is nowhere to build the ROS messages. Set NTRAILER_CACHE to a folder that only "
            "you can write to."
        )
    key = hashlib.sha256(repr((packages, ros_identity, sys.version)).encode()).hexdigest()[:16]
    prefix = cache / key
    if (prefix / "complete").exists():
        return prefix
    with open(cache / f"{key}.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (prefix / "complete").exists():
            print(f"Building the ROS messages in {prefix}. This happens once.", file=sys.stderr)
            shutil.rmtree(prefix, ignore_errors=True)
            for name, messages in packages.items():
                _build_package(name, messages, prefix, environment)
            # Without this file the messages extend our package instead of hiding it.
            (prefix / "python" / "ntrailer_ros" / "__init__.py").unlink(missing_ok=True)
            shutil.rmtree(prefix / "work")
            (prefix / "complete").touch()
    return prefix


def _build_package(
    name: str, messages: dict[str, str], prefix: Path, environment: dict[str, str]
) -> None:
    source = prefix / "work" / name
    (source / "msg").mkdir(parents=True)
    for message, definition in messages.items():
        (source / "msg" / f"{message}.msg").write_text(definition)
    files = " ".join(f"msg/{message}.msg" for message in messages)
    (source / "CMakeLists.txt").write_text(_CMAKE.format(name=name, files=files))
    (source / "package.xml").write_text(_MANIFEST.format(name=name))
    settings = {
        "CMAKE_BUILD_TYPE": "Release",
        "CMAKE_INSTALL_PREFIX": prefix,
        "CMAKE_PREFIX_PATH": environment.get("AMENT_PREFIX_PATH", "").replace(os.pathsep, ";"),
        "PYTHON_EXECUTABLE": sys.executable,
        "Python3_EXECUTABLE": sys.executable,
        "PYTHON_INSTALL_DIR": "python",
    }
    generator = ["-GNinja"] if shutil.which("ninja", path=environment.get("PATH")) else []
    for command in (
        ["cmake", "-S.", "-Bbuild", *generator, *(f"-D{k}={v}" for k, v in settings.items())],
        ["cmake", "--build", "build", "--target", "install", "-j", str(os.cpu_count() or 1)],
    ):
        try:
            subprocess.run(
                command, cwd=source, env=environment, check=True, capture_output=True, text=True
            )
        except (OSError, subprocess.CalledProcessError) as error:
            output = f"{getattr(error, 'stdout', '')}{getattr(error, 'stderr', error)}"[-2000:]
            raise NtrailerError(
                f"Building the {name} messages failed:\n{output}\nThis needs CMake, a C++ compiler "
                "and Python's headers: sudo apt install cmake g++ python3-dev"
            ) from error


if __name__ == "__main__":
    try:
        os.execvpe(sys.argv[1], sys.argv[1:], ros_environment())
    except (NtrailerError, OSError) as failure:
        print(f"Cannot run {sys.argv[1]}: {failure}", file=sys.stderr)
        sys.exit(2)
