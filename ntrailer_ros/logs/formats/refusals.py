"""Files that are not read: damaged ones, and kinds that a command can convert."""

import re
import shlex
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ntrailer_ros.common.errors import NtrailerError

DECODE_CAN = (
    'python3 -c "import sys, asammdf; asammdf.MDF(sys.argv[1]).extract_bus_logging('
    "{{'CAN': [(sys.argv[2], 0)]}}).save('decoded.mf4')\" {file} vehicle.dbc"
)
_CAN = (
    "a raw CAN log. Decode it with the bus's DBC file, using the python-can and asammdf packages, "
    "and replay decoded.mf4:\n  python3 -m can.logconvert {file} raw.mf4\n  "
    + DECODE_CAN.replace("{file}", "raw.mf4")
)
_KINDS = {
    rb"\s*\(\d+\.\d+\) +\S+ +[0-9A-Fa-f]{3,8}#": _CAN,  # candump -l
    rb"LOGG.\0|date .*\s+base (hex|dec)|;\$FILEVERSION": _CAN,  # Vector's BLF and ASC, PEAK's TRC
    rb"\s*(\(.*\) +)?\w*can\d+ +[0-9A-Fa-f]{3,8} +\[\d+\]": (
        "a raw CAN log, as candump prints it. Record with candump -l, or decode this to text with "
        "the bus's DBC file and the cantools package:\n  cantools decode vehicle.dbc < {file}"
    ),
    rb"ULog\x01\x12\x35": (
        "a PX4 ULog. Export its positions with the pyulog package, and replay the CSV file:\n"
        "  ulog2csv -m vehicle_global_position -o . {file}"
    ),
}


@contextmanager
def reading(kind: str) -> Iterator[None]:
    """Libraries meet a damaged file with errors of every kind, and warn of what we do not use."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except NtrailerError:
        raise
    except Exception as error:
        raise NtrailerError(
            f"it is damaged, or no {kind} ({type(error).__name__}: {str(error)[:150]}). Copy or "
            "export it again."
        ) from error


def refuse_foreign(path: Path, head: bytes) -> None:
    """Raise if a file that starts with `head` is of one of these kinds."""
    for pattern, text in _KINDS.items():
        if re.match(pattern, head):
            raise NtrailerError("it is " + text.format(file=shlex.quote(str(path))))
