"""A base that steers by bending at a centre pivot, and reads a twist in either of two ways."""

import math

from harness.stand_in.plant import Plant, Rig, Trailer

LOADER = Rig("front", (Trailer("rear", -1.65, 1.65),), max_angle=0.7, max_rate=0.45)


class CentrePivotPlant(Plant):
    """With `reading` "steady", the pivot goes to the angle that holds the twist's circle.

    With "instant", it bends so that the front half has the twist's yaw rate now, at rest too.
    """

    def __init__(self, reading, start, **faults):
        super().__init__(LOADER, start, **faults)
        self._is_instant = reading == "instant"
        self._front, self._rear = -LOADER.trailers[0].hitch, LOADER.trailers[0].length

    def command_twist(self, speed, yaw_rate):
        if self._is_instant:
            self.command(speed, yaw_rate)
        elif speed:
            across, along = self._rear * yaw_rate / speed, self._front * yaw_rate / speed
            self.command(speed, math.atan(along) + math.asin(across / math.hypot(1, along)))
        else:
            self.command(0.0, self._wanted[1] / self._gains[1])

    def _advance(self, dt):
        rig, (speed, wanted), angle = self.rig, self._wanted, self.true.articulations[0]
        if self.time >= self._until:
            speed, wanted = 0.0, 0.0 if self._is_instant else angle
        share = -math.expm1(-dt / self._lag) if self._lag else 1.0
        self.speed += share * (speed - self.speed)
        span, rolling = self._front * math.cos(angle) + self._rear, self.speed * math.sin(angle)
        if self._is_instant:
            self.steering += share * (wanted - self.steering)
            bend = (self.steering * span - rolling) / self._rear * dt
        else:
            bend = share * (wanted - angle)
        bend = min(max(bend, -rig.max_rate * dt), rig.max_rate * dt)
        bend = min(max(bend, -rig.max_angle - angle), rig.max_angle - angle)
        for train in (self.true, self.implied):
            train.move(self.speed * dt, (rolling * dt + self._rear * bend) / span)
        self.time += dt
