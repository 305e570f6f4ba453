"""Building C with the system compiler, once per source, compiler and processor."""

from __future__ import annotations

import ctypes
import logging
import os
import platform
import shlex
import shutil
import subprocess
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import TypeAlias

from ntrailer_ros.codegen.cache import digest, evict_oldest
from ntrailer_ros.common.resources import cache_folder

# No fast-math flag: it would hide NaN, and linking with one switches the process's denormals off.
FLAGS = ("-O3", "-std=gnu11", "-fno-math-errno", "-ffp-contract=fast", "-fPIC", "-shared", "-w")
# The first that the compiler takes. Scheduling interleaves the independent sines, in GCC only.
_TUNINGS = (("-march=native", "-fschedule-insns", "-fsched-pressure"), ("-march=native",), ())
_log = logging.getLogger(__name__)
_reported: set[str] = set()

Library: TypeAlias = ctypes.CDLL


def load_library(source: str) -> Library | None:
    """The compiled source. None, after one warning per process, if it cannot be built."""
    try:
        return _load(source)
    except (OSError, ValueError, subprocess.SubprocessError) as error:
        if not _reported:
            _reported.add(str(error))
            _log.warning(
                "Using numpy, which is slower, because C could not be compiled (%s). "
                "Install gcc or clang, or set CC.",
                error,
            )
        return None


def _load(source: str) -> Library:
    command = _compiler()
    status = os.stat(command[0])
    identity = (source, command, FLAGS, _TUNINGS, status.st_size, status.st_mtime_ns, processor())
    key = digest(repr(identity).encode())
    folder = cache_folder("native")
    for path in folder.glob(f"{key}-*.so") if folder else ():
        # A file is named after its content: loading a damaged library could crash the process.
        with suppress(OSError):
            if path.name == f"{key}-{digest(path.read_bytes())}.so":
                return ctypes.CDLL(str(path))
            path.unlink()
    if folder:
        with suppress(OSError):  # read-only, full, or mounted without execution
            return _build(source, command, key, folder)
    return _build(source, command, key, None)


def _build(source: str, command: list[str], key: str, folder: Path | None) -> Library:
    """Build in a private folder and rename, so that concurrent starts never see half a file."""
    with tempfile.TemporaryDirectory(prefix="build-", dir=folder) as scratch:
        code, built = Path(scratch) / "model.c", Path(scratch) / "model.so"
        code.write_text(source)
        for tuning in _TUNINGS:
            arguments = [*command, *FLAGS, *tuning, str(code), "-o", str(built), "-lm"]
            result = subprocess.run(arguments, capture_output=True, text=True, timeout=600)
            if result.returncode == 0:
                break
        else:
            raise subprocess.SubprocessError(f"{command[0]} failed: {result.stderr.strip()[:300]}")
        final = (folder or Path(scratch)) / f"{key}-{digest(built.read_bytes())}.so"
        built.replace(final)
        library = ctypes.CDLL(str(final))
    if folder:
        evict_oldest(folder)
    return library


def _compiler() -> list[str]:
    given = shlex.split(os.environ.get("CC", ""))
    for name in given[:1] or ["cc", "gcc", "clang"]:
        if path := shutil.which(name):
            return [path, *given[1:]]
    raise FileNotFoundError(f"no compiler '{given[0] if given else 'cc'}' on PATH")


@cache
def processor() -> str:
    """What decides whether code tuned on one machine runs on another that shares its home."""
    try:
        first = Path("/proc/cpuinfo").read_text().partition("\n\n")[0]
    except OSError:
        return f"{platform.machine()} {platform.node()}"
    wanted = ("model name", "flags", "Features", "CPU part", "isa")
    return platform.machine() + "".join(x for x in first.splitlines() if x.startswith(wanted))
