"""A URDF's XML, with xacro expanded, and the files that it refers to."""

import contextlib
import json
import os
import re
import resource
import signal
import subprocess
import sys
from collections.abc import Iterator, Sequence
from importlib import import_module
from itertools import chain, product
from pathlib import Path
from xml.etree import ElementTree as xml

from ntrailer_ros.common.errors import NtrailerError, quoted, require
from ntrailer_ros.common.text import read_text

MAX_CHARACTERS = 20_000_000
XACRO_SECONDS = 8.0  # of processor time; a large robot takes well under one
_XACRO_BYTES = 1 << 30
_ENDLESS = (
    f"it expands beyond the limit of {XACRO_SECONDS:g} s, 1 GB or {MAX_CHARACTERS:,} characters. "
    "Look for a macro or include that calls itself, or run xacro on it and give the result."
)


def read_xml(path: Path, arguments: Sequence[str] = ()) -> xml.Element:
    """The `<robot>` element. `arguments` are xacro's, as NAME:=VALUE."""
    text = read_text(path, MAX_CHARACTERS).lstrip()
    if not text:
        raise NtrailerError("it is empty. Check that whatever wrote it succeeded.")
    if "<!ENTITY" in text:
        raise NtrailerError("it defines XML entities, which a URDF has no use for. Remove them.")
    text = re.sub(r"^<\?xml.*?\?>", "", text)  # its encoding has been dealt with
    try:
        robot = xml.fromstring(text)
    except xml.ParseError as error:
        fix = "Correct that line."
        if "unbound prefix" in str(error):
            fix = 'Declare it on <robot>, as in xmlns:xacro="http://www.ros.org/wiki/xacro".'
        raise NtrailerError(f"it is not valid XML: {error}. {fix}") from error
    if robot.tag.rpartition("}")[2] != "robot":
        raise NtrailerError(
            f"its top element is <{robot.tag[:40]}>, where a URDF has <robot>. Give the URDF or "
            "xacro that robot_state_publisher gets."
        )
    if re.search(r"<xacro:|\$[({]", text) and (path.suffix == ".xacro" or "xmlns:xacro" in text):
        robot = xml.fromstring(_expand(text, path, arguments))
    for element in robot.iter():  # some files put everything in a default namespace
        element.tag = element.tag.rpartition("}")[2]
    return robot


def _expand(text: str, path: Path, arguments: Sequence[str]) -> str:
    """Run xacro in a process of its own, as nothing else can stop a macro or an expression."""
    require("xacro", "Reading a xacro file")
    program = f"import sys; sys.path[:] = {sys.path!r}; import {__name__} as m; m._serve()"
    request = json.dumps([XACRO_SECONDS, text, str(path), list(arguments)])
    child = subprocess.run(
        [sys.executable, "-c", program], input=request, capture_output=True, text=True, check=False
    )
    if child.returncode not in (0, -signal.SIGPROF):
        raise NtrailerError(f"xacro stopped: {child.stderr[-300:]} Run xacro on it to see why.")
    expanded, fault = ("", _ENDLESS) if child.returncode else json.loads(child.stdout)
    if fault:
        raise NtrailerError(fault)
    return str(expanded)


def _serve() -> None:
    """The child's side of `_expand`: it answers with the expansion and the fault, if any."""
    seconds, text, path, arguments = json.load(sys.stdin)
    xacro, substitutions = import_module("xacro"), import_module("xacro.substitution_args")
    missing: list[str] = []

    def find(package: str) -> str:
        # One that is only named in a simulator's settings does no harm.
        if (folder := find_package(package, Path(path))) is None:
            missing.append(package)
        return str(folder or f"<{package}>")

    vars(substitutions)["_eval_find"] = find  # its own knows only installed packages
    with contextlib.suppress(ValueError):  # there is a lower limit already
        resource.setrlimit(resource.RLIMIT_AS, (_XACRO_BYTES, _XACRO_BYTES))
    signal.setitimer(signal.ITIMER_PROF, seconds)  # ends the process
    try:
        with contextlib.redirect_stdout(sys.stderr):
            xacro.init_stacks(path)
            document = xacro.parse(text)
            xacro.process_doc(document, mappings=dict(a.split(":=", 1) for a in arguments))
        expanded = document.toxml()
        answer = (expanded, "") if len(expanded) <= MAX_CHARACTERS else ("", _ENDLESS)
    except Exception as error:  # expressions in the file can raise anything
        answer = "", _explained(error, missing)
    json.dump(answer, sys.stdout)


def _explained(error: Exception, missing_packages: list[str]) -> str:
    if isinstance(getattr(error, "exc", None) or error, MemoryError | RecursionError):
        return _ENDLESS
    cause, fix = " ".join(str(error).split())[:300], "Run xacro on it to see where."
    if "No such file" in cause:
        cause, fix = cause.partition(" [Errno")[0], "Build its package, and source it."
    if "Undefined substitution argument" in cause:
        fix = "Give it with --arg NAME:=VALUE."
    elif absent := [package for package in missing_packages if f"<{package}>" in cause]:
        cause = f"it needs the package {quoted(absent[0])}"
        fix = "Install that and source it, or put it beside this one."
    return f"xacro failed: {cause}. {fix}"


def find_package(name: str, urdf: Path) -> Path | None:
    """The URDF's own package, else an installed one, else one in the sources round the URDF."""
    above = list(urdf.absolute().parents)[:6]
    prefixes = filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep))
    own = [folder for folder in above if _package_name(folder)]
    installed = (Path(prefix, "share", name) for prefix in prefixes)
    sources = _packages_round(own[0]) if own else ()
    found = (each for each in chain(own, installed, sources) if _package_name(each) == name)
    return next(chain(found, (folder for folder in above if folder.name == name)), None)


def _packages_round(package: Path) -> Iterator[Path]:
    for workspace, pattern in product(package.parents[:2], ("*/package.xml", "*/*/package.xml")):
        with contextlib.suppress(OSError):
            yield from (file.parent for file in sorted(workspace.glob(pattern)))


def _package_name(folder: Path) -> str | None:
    with contextlib.suppress(OSError, ValueError, xml.ParseError):
        return (xml.parse(folder / "package.xml").findtext("name") or "").strip()
    return None


def find_mesh(uri: str, urdf: Path) -> Path | None:
    scheme, _, rest = uri.rpartition("://")
    package, _, inner = rest.partition("/")
    if scheme in ("package", "model"):
        folder = find_package(package, urdf)
        tried = [folder / inner] if folder else [urdf.parent.parent / inner, urdf.parent / inner]
    else:
        tried = [urdf.parent / rest]
    return next((path for path in tried if os.path.isfile(path)), None)
