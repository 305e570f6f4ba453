"""A rosbag2 or ROS 1 bag as topics and messages. Nothing is written in the bag's folder."""

from __future__ import annotations

import re
import shutil
import sqlite3
import tempfile
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

from ntrailer_ros.common.errors import NtrailerError
from ntrailer_ros.common.yaml_tree import read_yaml
from ntrailer_ros.logs.bags import salvage
from ntrailer_ros.logs.bags.message_types import decoder, rosbags
from ntrailer_ros.logs.bags.salvage import Channel, Record, channel_of
from ntrailer_ros.logs.bags.topic_signals import Topic
from ntrailer_ros.logs.matching.findings import Findings

MAX_EXPANSION = 1000  # times its size that a compressed file may unpack to
_KEPT_OPEN = 16  # files; a day's recording can have more than a process may open
_ZSTD = b"\x28\xb5\x2f\xfd"
_SUFFIXES = {b"#ROSBAG V": ".bag", b"\x89MCAP": ".mcap", b"SQLite format 3": ".db3", _ZSTD: ".zstd"}
_STORAGE = re.compile(r"\.(db3|mcap|bag)(\.zstd|\.active)?$")
_TABLES = (".csv", ".tsv", ".tum", ".mat", ".mf4", ".mdf", ".xlsx", ".gpx", ".nmea")
_SCANNERS = {".bag": salvage.scan_ros1, ".mcap": salvage.scan_mcap, ".db3": salvage.scan_sqlite}


def storage_kind(path: Path) -> str | None:
    """The suffix that a file should have, going by its first bytes; None if it is no bag."""
    if not path.is_file():
        return None
    with path.open("rb") as stream:
        head = stream.read(16)
    return next((suffix for magic, suffix in _SUFFIXES.items() if head.startswith(magic)), None)


def is_bag(path: Path) -> bool:
    named = path.suffix in _SUFFIXES.values() or path.name == "metadata.yaml"
    if path.is_dir():
        return not tables_in(path)
    return (path.is_file() and named) or storage_kind(path) is not None


def tables_in(folder: Path) -> list[Path]:
    """The files of a folder that is no bag, such as a CSV file for each topic."""
    files = [file for file in sorted(folder.iterdir()) if not file.name.startswith((".", "~$"))]
    if any(_STORAGE.search(file.name) or file.name == "metadata.yaml" for file in files):
        return []
    return [file for file in files if file.suffix.lower() in _TABLES]


def bag_root(path: Path) -> Path:
    return path.parent if path.name == "metadata.yaml" else path


@contextmanager
def open_bag(path: Path, findings: Findings, more: Sequence[Path] = ()) -> Iterator[Bag]:
    """`more` are bags that were recorded beside it, with other topics."""
    rosbags("rosbag2")
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="ntrailer-")))
        parts = []
        files = [file for each in (path, *more) for file in _files(bag_root(each), findings)]
        for number, file in enumerate(files):
            if readable := _readable(file, scratch / str(number), findings):
                part = _StorageFile(file.name, readable, findings)
                parts.append(stack.enter_context(closing(part)))
                if len(parts) > _KEPT_OPEN:
                    parts[-1].close()
            else:
                findings.warn(f"{file.name} is empty or no bag file, and is left out.")
        if not parts:
            raise NtrailerError("it is empty, or no ROS 1 bag, MCAP or SQLite file. Check it.")
        yield Bag(parts, findings)


class Bag:
    """Get one from `open_bag`. Only the topics that are asked for are decoded."""

    def __init__(self, parts: list[_StorageFile], findings: Findings) -> None:
        self._parts, self._findings = parts, findings
        self._decoder = cache(decoder)
        counts: Counter[tuple[str, str]] = Counter()
        for part in parts:
            for channel, count in part.counts.items():
                counts[channel.topic, channel.type] += count
        self.topics: dict[str, Topic] = {}
        for (name, kind), count in counts.most_common():
            if name not in self.topics:
                self.topics[name] = Topic(name, kind, count, partial(self._decoded, name))

    def messages(self, topics: Collection[str]) -> Iterator[tuple[str, float, Any]]:
        """Each message's topic, its bag time in seconds, and the message; file by file."""
        skipped: Counter[str] = Counter()
        for part in self._parts:
            for channel, time, data in part.records(topics):
                message = None
                if channel.type == self.topics[channel.topic].type:
                    decode = self._decoder(*channel, part.is_ros1)
                    with suppress(Exception):  # rosbags' generated code raises many kinds
                        packed = not part.is_ros1 and data[:4] == _ZSTD
                        message = decode(salvage.unpacked("zstd", data) if packed else data)
                if message is None:
                    skipped[channel.topic] += 1
                else:
                    yield channel.topic, time // 10**9 + time % 10**9 * 1e-9, message
        for topic, count in skipped.items():
            self._findings.warn(
                f"{topic}: {count} messages are damaged or not {self.topics[topic].type}, and are "
                "left out."
            )

    def _decoded(self, topic: str) -> Iterator[Any]:
        return (message for _, _, message in self.messages([topic]))


class _StorageFile:
    """One storage file: read through its index by rosbags, or else scanned."""

    def __init__(self, name: str, path: Path, findings: Findings) -> None:
        self._name, self._path, self._findings = name, path, findings
        self.is_ros1 = path.suffix == ".bag"
        self.counts: Counter[Channel] = Counter()
        self._channels: dict[int, Channel] = {}
        self._reader: Any = None
        self._indexed = False
        try:
            self._reader = self._opened()
            for link in self._reader.connections:
                self._channels[link.id] = channel_of(link.topic, link.msgtype, link.msgdef.data)
                self.counts[self._channels[link.id]] += link.msgcount
            self._indexed = True
        except Exception:  # from rosbags, SQLite or a decompressor, each with its own kinds
            self.counts = Counter(channel for channel, _, _ in self._scan())
            findings.warn(
                f"{name} is cut short or damaged. The {sum(self.counts.values()):,} messages that "
                "could be recovered are used."
            )

    def close(self) -> None:
        """Free the file. `records` then opens it for as long as it needs it."""
        if self._reader is not None:
            self._reader.close()
        self._reader = None

    def records(self, topics: Collection[str]) -> Iterator[Record]:
        if not any(channel.topic in topics for channel in self.counts):
            return
        if not self._indexed:
            yield from (record for record in self._scan() if record[0].topic in topics)
            return
        reader, done = self._reader or self._opened(), 0
        links = [link for link in reader.connections if link.topic in topics]
        try:
            for link, time, data in reader.messages(links):
                done += 1
                yield self._channels[link.id], time, data
        except Exception as error:
            self._findings.warn(
                f"{self._name} is damaged ({str(error)[:100]}). Only the {done:,} messages before "
                "that place are used."
            )
        finally:
            if reader is not self._reader:
                with suppress(Exception):  # `close` may have come first
                    reader.close()

    def _opened(self) -> Any:
        reader = rosbags("rosbag1" if self.is_ros1 else "rosbag2").Reader(self._path)
        reader.open()
        return reader

    def _scan(self) -> Iterator[Record]:
        with suppress(Exception):  # where the file stops making sense, its messages end
            yield from _SCANNERS[self._path.suffix](self._path)


def _files(path: Path, findings: Findings) -> list[Path]:
    """The storage files in order. Each describes itself, so the metadata only has to list them."""
    if not path.is_dir():
        return [path]
    with suppress(NtrailerError, KeyError, TypeError):
        listed = read_yaml(path / "metadata.yaml")["rosbag2_bagfile_information"]
        files = [path / Path(name).name for name in listed["relative_file_paths"]]
        if any(file.is_file() for file in files):
            for file in files:
                if not file.is_file():
                    findings.warn(f"{file.name} is in metadata.yaml but missing from the folder.")
            return [file for file in files if file.is_file()]
    names = {file.name for file in path.iterdir() if file.is_file()}
    names = {name for name in names if _STORAGE.search(name)}
    names -= {f"{name}.zstd" for name in names}  # a compression that had not finished
    if not names:
        raise NtrailerError("the folder has no .db3, .mcap or .bag file. Name a bag or a CSV file.")
    findings.note("There is no usable metadata.yaml, so every bag file in the folder is read.")
    in_order = sorted(names, key=partial(re.sub, r"\d+", lambda number: number[0].zfill(20)))
    return [path / name for name in in_order]


def _readable(file: Path, scratch: Path, findings: Findings) -> Path | None:
    """The file under a plain name with the right suffix, unpacked and with its journal applied."""
    kind = storage_kind(file)
    if kind == ".zstd":
        _unpack(file, scratch, findings)
        file, kind = scratch, storage_kind(scratch)
    if kind not in _SCANNERS:
        return None
    plain = scratch.with_suffix(kind)
    journal = file.with_name(f"{file.name}-wal")
    if kind == ".db3" and journal.is_file() and journal.stat().st_size:
        # A recorder that was killed leaves its last messages here. Applying them writes, so copy.
        shutil.copyfile(file, plain)
        shutil.copyfile(journal, f"{plain}-wal")
        with suppress(sqlite3.Error), closing(sqlite3.connect(plain)) as database:
            database.execute("PRAGMA journal_mode = DELETE")
        findings.warn(f"{file.name} was not closed. The messages in its journal are included.")
    else:
        plain.symlink_to(file.resolve())
    return plain


def _unpack(file: Path, target: Path, findings: Findings) -> None:
    zstd, limit = salvage.zstd(), MAX_EXPANSION * file.stat().st_size + (1 << 24)
    with zstd.open(file, "rb") as packed, target.open("wb") as plain:
        try:
            while block := packed.read1(1 << 20):
                if plain.write(block) and plain.tell() > limit:
                    raise NtrailerError(
                        f"{file.name} unpacks to over {MAX_EXPANSION} times its size, which is the "
                        "limit. Unpack it with zstd -d if it is a bag."
                    )
        except (EOFError, zstd.ZstdError):
            findings.warn(f"{file.name} is cut short or damaged. Its start could be unpacked.")
        except OSError as error:
            raise NtrailerError(
                f"{file.name} cannot be unpacked in {tempfile.gettempdir()}: {error.strerror}. Set "
                "TMPDIR to a folder with room for the whole bag."
            ) from error
