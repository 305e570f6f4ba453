"""Replays many logs, in parallel on this machine or on a Dask cluster."""

from __future__ import annotations

import csv
import io
import math
import multiprocessing
import os
import signal
import sys
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from types import ModuleType
from typing import Any

from ntrailer_ros.common.errors import NtrailerError, quoted, require
from ntrailer_ros.jobs.log_inputs import Recording
from ntrailer_ros.jobs.replay import Replay, ReplaySettings
from ntrailer_ros.logs.bags.bag import bag_root
from ntrailer_ros.logs.matching.findings import Progress, no_progress, printable
from ntrailer_ros.logs.tables.csv_writer import text_cell
from ntrailer_ros.model.model import derive
from ntrailer_ros.report.replay.figures import largest
from ntrailer_ros.vehicle.types import Vehicle

TABLE = "summary.csv"
_SCHEDULER_TIMEOUT = 10.0  # s for a scheduler to answer
_WORKER_TIMEOUT = 120.0  # s for its first worker to appear

Outcome = dict[str, Any]  # a summary, or {"error": why}


@dataclass(frozen=True)
class Job:
    """One log's replay, in a form that can be sent to another process."""

    recording: Recording
    vehicle: Vehicle
    settings: ReplaySettings
    out: Path
    protect: tuple[Path, ...]  # every job's inputs

    @property
    def log(self) -> Path:
        return self.recording.paths[0]

    def run(self, progress: Progress = no_progress) -> Outcome:
        """The summary, with the names of the `files` that were written."""
        result = Replay(self.recording, derive(self.vehicle), self.settings, self.protect, progress)
        files = [path.name for path in result.save(self.out)]
        return result.summary | {"files": files}


def attempt(job: Job) -> Outcome:
    """Run a job and return any failure as its outcome, so that the other logs carry on."""
    try:
        return job.run()
    except NtrailerError as error:
        return {"error": str(error)}
    except Exception as error:
        return {"error": f"{job.log}: unexpected {error!r}. Replay it alone for the details."}


def folder_names(logs: Sequence[Path]) -> list[str]:
    """A distinct name for each log: its file's, with the parent folder's if two are alike."""
    roots = [bag_root(log).resolve() for log in logs]
    names = [root.name if root.is_dir() else root.stem for root in roots]
    counts, taken = Counter(names), {TABLE}
    for place, (root, name) in enumerate(zip(roots, names, strict=True)):
        qualified = f"{root.parent.name}_{name}" if counts[name] > 1 else name
        base = name = printable(qualified).strip(".") or "log"
        number = 1
        while name.lower() in taken:
            number += 1
            name = f"{base}_{number}"
        taken.add(name.lower())
        names[place] = name
    return names


def run_here(jobs: Sequence[Job], workers: int) -> Iterator[tuple[int, Outcome]]:
    """Each job's place and result, as they finish."""
    if workers == 1:
        yield from enumerate(map(attempt, jobs))
        return
    broken = yield from _in_processes(dict(enumerate(jobs)), workers)
    # A process that dies takes the pool with it, so those jobs get one of their own each.
    for place in broken:
        if (yield from _in_processes({place: jobs[place]}, 1)):
            yield place, {"error": f"{jobs[place].log}: its process was killed. Is memory short?"}


def _in_processes(jobs: dict[int, Job], workers: int) -> Any:
    """Yield as `run_here` does, and return the places of jobs that a broken pool left undone."""
    waiting = deque(jobs)
    broken: list[int] = []
    running: dict[Future[Outcome], int] = {}
    with ProcessPoolExecutor(min(workers, len(jobs)), multiprocessing.get_context("spawn")) as pool:
        try:
            while running or (waiting and not broken):
                # Nothing queues in the pool, where it would still start after a Ctrl-C.
                while waiting and not broken and len(running) < workers:
                    place = waiting.popleft()
                    try:
                        # A new process inherits the blocked SIGINT until it runs a job.
                        with _ctrl_c(signal.SIG_BLOCK), _without_main_script():
                            running[pool.submit(_in_worker, jobs[place])] = place
                    except BrokenProcessPool:
                        broken.append(place)
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    place = running.pop(future)
                    try:
                        yield place, future.result()
                    except BrokenProcessPool:
                        broken.append(place)
        except KeyboardInterrupt:
            for worker in multiprocessing.active_children():
                if worker.pid:
                    os.kill(worker.pid, signal.SIGINT)
            raise
    return [*broken, *waiting]


def _in_worker(job: Job) -> Outcome:
    """Ctrl-C ends a running job through its clean-up, and spares an idle process the traceback."""
    with ending_cleanly(signal.SIGINT), _ctrl_c(signal.SIG_UNBLOCK):
        return attempt(job)


@contextmanager
def _without_main_script() -> Iterator[None]:
    """A spawned process would run that script again, and no job needs anything from it."""
    script, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = script


@contextmanager
def _ctrl_c(how: int) -> Iterator[None]:
    before = signal.pthread_sigmask(how, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def ending_cleanly(*numbers: int) -> Iterator[None]:
    """The first of these signals is a KeyboardInterrupt. Later ones cannot cut clean-up short."""

    def stop(*_: object) -> None:
        for number in before:
            signal.signal(number, lambda *_: None)
        raise KeyboardInterrupt

    before = {n: signal.getsignal(n) for n in numbers if signal.getsignal(n) != signal.SIG_IGN}
    try:
        for number in before:
            signal.signal(number, stop)
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def run_on_cluster(jobs: Sequence[Job], address: str) -> Iterator[tuple[int, Outcome]]:
    """The workers need this package, and the same paths to the logs and the results."""
    distributed = require("distributed", "Running on a cluster", "dask[distributed]")
    # They have another working directory.
    jobs = [replace(j, recording=j.recording.absolute(), out=j.out.absolute()) for j in jobs]
    try:
        client = distributed.Client(address, timeout=_SCHEDULER_TIMEOUT, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise NtrailerError(
            f"No Dask scheduler answers at {quoted(address)} ({error}). Give its address as "
            "tcp://HOST:8786."
        ) from error
    with client:
        try:
            client.wait_for_workers(1, timeout=_WORKER_TIMEOUT)
        except (OSError, distributed.TimeoutError) as error:
            raise NtrailerError(
                f"The cluster has no workers. Start one: dask worker {address}"
            ) from error
        places = {client.submit(attempt, job, pure=False): place for place, job in enumerate(jobs)}
        for future in distributed.as_completed(places, loop=client.loop):
            try:
                result = future.result()
            except Exception as error:  # a worker died, or lacks this package
                result = {"error": f"{jobs[places[future]].log}: the cluster reports {error!r}."}
            yield places[future], result


def table_row(name: str, result: Outcome) -> dict[str, Any]:
    """One log's line of summary.csv, in SI units."""
    if "error" in result:
        return {"log": name, "status": "failed", "message": result["error"]}
    errors = result["errors"]
    hitches = [figures["rms"] for key, figures in errors.items() if key.endswith(".articulation")]
    return {
        "log": name,
        "status": "ok",
        **{key: result[key] for key in ("duration", "distance", "max_speed")},
        **{key: (largest(result, key) or [None])[0] for key in ("max_articulation", "peak_rwa")},
        **{key: result.get("swept_path", {}).get(key) for key in ("swept_width", "offtracking")},
        "median_drift": errors.get("drift", {}).get("median"),
        "yaw_rate_error": errors.get("yaw_rate", {}).get("rms"),
        "articulation_error": max(hitches, default=None),
        "message": " ".join(result["warnings"]),
    }


# Each column of summary.csv, with its heading, factor and decimals on the terminal.
_COLUMNS = {
    "duration": ("time s", 1.0, 1),
    "distance": ("distance m", 1.0, 1),
    "max_speed": ("top m/s", 1.0, 1),
    "max_articulation": ("hitch °", math.degrees(1), 1),
    "peak_rwa": ("RWA", 1.0, 2),
    "swept_width": ("width m", 1.0, 2),
    "offtracking": ("offtrack m", 1.0, 2),
    "median_drift": ("drift m", 1.0, 2),
    "yaw_rate_error": ("yaw error rad/s", 1.0, 4),
    "articulation_error": ("hitch error °", math.degrees(1), 2),
}


def table_file(rows: Sequence[dict[str, Any]]) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, ["log", "status", *_COLUMNS, "message"], lineterminator="\n")
    writer.writeheader()
    for row in rows:
        figures = {key: round(row[key], 6) for key in _COLUMNS if row.get(key) is not None}
        texts = {key: text_cell(row[key]) for key in ("log", "status", "message")}
        writer.writerow(figures | texts)
    return text.getvalue()


def table_lines(rows: Sequence[dict[str, Any]]) -> list[list[str]]:
    shown = {
        key: form for key, form in _COLUMNS.items() if any(r.get(key) is not None for r in rows)
    }
    lines = [["log", "status", *(heading for heading, _, _ in shown.values())]]
    for row in rows:
        cells = (
            "" if row.get(key) is None else f"{factor * row[key]:.{decimals}f}"
            for key, (_, factor, decimals) in shown.items()
        )
        lines.append([row["log"], row["status"], *cells])
    return lines
