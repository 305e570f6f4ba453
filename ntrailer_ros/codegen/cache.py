"""Generated code, kept between runs: importing sympy takes longer than most jobs, and 36 MB.

So the modules that run a model import sympy only inside the functions that derive.
"""

import hashlib
import os
import pickle
import tempfile
import threading
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar, cast

from ntrailer_ros.common.resources import cache_folder

_T = TypeVar("_T")
_MAX_FILES = 512  # in each folder of the cache
_GENERATING = threading.RLock()  # sympy imports its parts late, and in cycles that threads upset


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:24]


# Any change to the package's files outdates all that it has generated.
_FILES = sorted(p for p in Path(__file__).parents[1].rglob("*") if p.suffix in (".py", ".c"))
_VERSION = digest(repr([(p, p.stat().st_ctime_ns) for p in _FILES if p.exists()]).encode())


def cached(key: object, generate: Callable[[], _T]) -> _T:
    """What `generate` returns, which must pickle. The `repr` of `key` must determine it."""
    if not (folder := cache_folder("generated")):
        return generate()
    path = folder / digest(repr((_VERSION, key)).encode())
    with suppress(OSError, zlib.error):  # zlib's checksum tells a damaged file
        return cast(_T, pickle.loads(zlib.decompress(path.read_bytes())))
    with _GENERATING:
        value = generate()
    # Renamed into place, so that concurrent starts never see half a file.
    with suppress(OSError), tempfile.NamedTemporaryFile(dir=folder, delete=False) as file:
        file.write(zlib.compress(pickle.dumps(value)))
        file.close()
        os.replace(file.name, path)
        evict_oldest(folder)
    return value


def evict_oldest(folder: Path) -> None:
    if len(os.listdir(folder)) > _MAX_FILES:
        with suppress(OSError):
            files = sorted(filter(Path.is_file, folder.iterdir()), key=os.path.getmtime)
            for old in files[: -_MAX_FILES // 2]:
                old.unlink()
