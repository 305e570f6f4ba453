"""Turns live messages into the rows of a drive, as reading them from a bag would."""

import heapq
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ntrailer_ros.logs.bags.message_fields import getter, stamp_of
from ntrailer_ros.logs.matching.mapping import Binding, SignalMapping
from ntrailer_ros.logs.matching.timing import CLOCK_TOLERANCE
from ntrailer_ros.logs.playback import Row, played_rows
from ntrailer_ros.model.model import Model
from ntrailer_ros.signals.drive import Drive
from ntrailer_ros.signals.table import angle_name, signals_of
from ntrailer_ros.simulation.wheel_speed import with_speed
from ntrailer_ros.vehicle.types import Vehicle

REORDER_WAIT = 0.25  # s that a sample waits for a slower topic
_MAX_WAITING = 5000  # bounds memory under a paused clock


class _LiveWheelSpeeds:
    """Holds the wheels' speeds and the steering, to give the speed as `with_speed` does offline."""

    def __init__(self, model: Model, signals: Sequence[str]) -> None:
        self._model, self._time = model, math.inf
        known, start = signals_of(model.vehicle), model.steering(model.initial_state())
        self.speeds = {name: math.nan for name in signals if name.endswith(".speed")}
        self._rates = {name: 0.0 for name in signals if name.endswith("steering_rate")}
        self._steering = {
            angle_name(name): 0.0 if name == "yaw_rate" else float(start[known[name].position])
            for name in signals
            if name in known and known[name].steers
        }
        self.solve(math.inf, {})  # refuses wheels that cannot give a speed

    def solve(self, t: float, values: dict[str, float]) -> float:
        """The speed. `values` loses its wheels' speeds, and gains any yaw rate that they give."""
        elapsed, self._time = t - self._time, t
        for name, rate in self._rates.items():
            self._steering[angle_name(name)] += rate * elapsed if elapsed > 0 else 0.0
        self.speeds |= {name: values.pop(name) for name in self.speeds.keys() & values}
        for held in (self._rates, self._steering):
            held |= {name: values[name] for name in held.keys() & values}
        rows = (
            Drive(np.zeros(1), {name: np.array([value]) for name, value in held.items()})
            for held in (self._steering, self.speeds)
        )
        solved, inputs = with_speed(self._model, *rows).signals, ("speed", *self._steering)
        found = {name: float(np.nan_to_num(row[0])) for name, row in solved.items()}
        values |= {name: found[name] for name in found if name in values or name not in inputs}
        return found["speed"]


class LiveMapper:
    """Merges live topics into rows in order of time, so that each row has the speed of its time.

    A sample leaves once every input's topic has reached its time, or after `REORDER_WAIT`.
    """

    def __init__(self, mapping: SignalMapping, vehicle: Vehicle) -> None:
        self.lags: dict[str, float] = {}  # by topic: what is added to its stamps
        self.invalid = 0
        self._mapping, self._vehicle, self._signals = mapping, vehicle, signals_of(vehicle)
        self._latest: dict[str, float] = {}  # each signal's last sample to leave
        self._fields: dict[str, list[tuple[Binding, Any]]] = {}
        self._reached: dict[str, float] = {}
        self._waiting: list[tuple[float, int, float, dict[str, float]]] = []
        self._order = itertools.count()
        self._speed = Row(-math.inf, 0.0, {})
        self._wheels: _LiveWheelSpeeds | None = None
        self._last = -math.inf  # the latest sample's time

    def bind(self, bindings: Sequence[Binding], model: Callable[[], Model] | None = None) -> None:
        """`model` is asked for only if a speed is measured at a wheel."""
        signals = [binding.signal for binding in bindings]
        if model and "speed" not in signals and not self._wheels:
            self._wheels = _LiveWheelSpeeds(model(), signals)
        self._fields = {binding.source: [] for binding in bindings}
        for binding in bindings:
            self._fields[binding.source].append((binding, getter(binding.field)))
            if not self._signals.is_sensor(binding.signal):
                self._reached.setdefault(binding.source, -math.inf)

    def add(self, topic: str, message: Any, now: float) -> None:
        """Take a message that arrived at `now` on the node's clock."""
        values = {}
        for binding, read in self._fields.get(topic, ()):
            value = read(message) * binding.gain + binding.offset
            if math.isfinite(value):
                values[binding.signal] = value
            else:
                self.invalid += "[" not in binding.field  # arrays need not hold every element
        if values:
            t = self._time(topic, stamp_of(message), now)
            self._last = max(self._last, t)
            heapq.heappush(self._waiting, (t, next(self._order), now, values))
            if topic in self._reached:
                self._reached[topic] = t

    def rows(self, now: float) -> Iterator[Row]:
        """What is ready at `now`. Infinity gives all that waits."""
        waiting, reached = self._waiting, min(self._reached.values(), default=-math.inf)
        while waiting and (
            waiting[0][0] <= reached
            or now - waiting[0][2] > REORDER_WAIT
            or len(waiting) > _MAX_WAITING
        ):
            t, _, _, values = heapq.heappop(waiting)
            while waiting and waiting[0][0] == t:
                values |= heapq.heappop(waiting)[3]
            stop = self._speed.t + (self._mapping.max_gap or math.inf)
            if self._speed.speed and t > stop + 1e-6:
                self._speed = Row(stop, 0.0, {})
                if self._wheels:
                    self._speed.others.update(dict.fromkeys(self._wheels.speeds, 0.0))
                    self._wheels.solve(stop, self._speed.others)
                self._latest |= self._speed.others
                yield self._speed
            speed = values.pop("speed", None)
            if self._wheels:
                is_fresh = bool(self._wheels.speeds.keys() & values)
                self._speed = self._speed._replace(speed=self._wheels.solve(t, values))
                speed = self._speed.speed if is_fresh else None
            late = self._speed.t - CLOCK_TOLERANCE < t < self._speed.t
            if speed is not None and not late:
                self._speed = Row(t, speed, {})
            self._latest |= values
            yield Row(t, self._speed.speed if speed is None else speed, values)

    def last_rows(self) -> Iterator[Row]:
        """What still waits, and a stop at the last sample's time, where a replay ends too."""
        yield from self.rows(math.inf)
        if self._last == -math.inf:
            return
        last = {"speed": np.array([self._speed.speed])}
        for name, value in self._latest.items():
            if signal := self._signals.get(name):  # a wheel's speed is none
                last[name] = np.array([value if signal.is_motion else math.nan])
        stopping = list(played_rows(Drive(np.array([self._last]), last), self._vehicle))
        yield from stopping
        # Make time move on, so that the stop replaces a forecast made before it came.
        yield stopping[-1].at_rest(stopping[-1].t + REORDER_WAIT)

    def _time(self, topic: str, stamp: float, now: float) -> float:
        """Stamps that disagree with the clock are moved onto it, which keeps their spacing."""
        if self._mapping.stamps == "bag" or not (stamp > 0 or (stamp == 0 and now < REORDER_WAIT)):
            return now
        if self._mapping.stamps == "header" or not now:
            return stamp
        if not abs(now - stamp - self.lags.get(topic, math.inf)) <= CLOCK_TOLERANCE:
            # Topics from one computer share a lag, so that they stay in step with each other.
            known = 0.0, *self.lags.values()
            near = (lag for lag in known if abs(now - stamp - lag) <= CLOCK_TOLERANCE)
            self.lags[topic] = next(near, now - stamp)
        return stamp + self.lags[topic]
