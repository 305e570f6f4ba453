"""Where the vehicle file says that a laser may see a unit, and how returns fit that body."""

from __future__ import annotations

import math

import numpy as np

from ntrailer_ros.common.arrays import Array
from ntrailer_ros.geometry.polygons import Rectangle
from ntrailer_ros.perception.config import CONFIG
from ntrailer_ros.perception.scan import Estimate, Mask, Points, thinned, within
from ntrailer_ros.vehicle.contact import body_pairs
from ntrailer_ros.vehicle.types import Vehicle


class UnitGeometry:
    """A unit in its *hitch frame*, which is its own frame moved to its front hitch, if any."""

    def __init__(self, vehicle: Vehicle, index: int) -> None:
        unit = self.unit = vehicle.units[index]
        pivot = complex(*unit.front_hitch or (0, 0))
        self.axle, self.width = -pivot, unit.body.width
        self.rear_hitch = complex(*unit.rear_hitch or (0, 0)) - pivot
        shift = np.repeat([pivot.real, pivot.imag], 2)
        body = self.body = Rectangle(*(unit.body.rectangle - shift))
        cabs = (pair.leading_part for pair in body_pairs(vehicle) if pair.leading == index)
        self.solid = Rectangle(*(next(cabs, unit.body.rectangle) - shift))  # nothing swings over it
        self.overhang = CONFIG.overhang * self.width
        # Only this part gives an angle: beside or behind the body, a return may be a wall's.
        self.tracked = body._replace(x_max=body.x_max + min(self.overhang, abs(body.x_max) / 2))
        ends = 0.0, self.rear_hitch.real
        self.extent = body._replace(x_min=min(body.x_min, *ends), x_max=max(body.x_max, *ends))
        self.reach = float(np.hypot(*self.extent.corners.T).max()) + self.overhang + CONFIG.margin
        # A dolly is under its trailer, whose front must not be taken for its own.
        self.uncovered_radius = math.inf  # about the front hitch
        for carried in vehicle.units[index + 1 : index + 2]:
            ahead = carried.body.front - (carried.front_hitch or (0, 0))[0]
            if self.rear_hitch.real + ahead > body.x_min:
                swing = math.hypot(max(ahead, 0), carried.body.width / 2) + CONFIG.margin
                self.uncovered_radius = abs(self.rear_hitch) - swing
        half, middle = CONFIG.drawbar * self.width, body.centre[0]
        self._bars = [
            Rectangle(min(at.real, middle), max(at.real, middle), at.imag - half, at.imag + half)
            for at in (0j, self.rear_hitch)
        ]

    def covers(self, points: Points, margin: float | Array) -> Mask:
        """Whether each point is on the body or a drawbar."""
        front, rear = (within(bar, points, margin) for bar in self._bars)
        return within(self.body, points, margin) | front | rear

    def tracks(self, points: Points) -> Mask:
        """Whether each point may give an angle. A drawbar shows now one side, now the other."""
        on_bar = within(self._bars[0], points) & (points.real > self.body.x_max + CONFIG.margin)
        return within(self.tracked, points, CONFIG.margin) & ~on_bar

    def first_angle(self, points: Points, limit: float) -> float | None:
        """Search for the one angle that puts a return at both front corners and none beside them.

        `points` are about the hitch, along the axes of the unit ahead. The result is rough.
        """
        body, reach = self.body, CONFIG.corner * self.width
        angles = np.linspace(-limit, limit, 241)
        radius = np.hypot(*body.corners[[0, 3]].T).max() + 2 * (reach + CONFIG.margin)
        turned = thinned(points[np.abs(points) < radius]) * np.exp(1j * angles)[:, None]
        front = body._replace(x_min=body.x_max - reach)
        corners = front._replace(y_min=body.y_max - reach), front._replace(y_max=body.y_min + reach)
        left, right = (within(each, turned, CONFIG.margin / 2).any(axis=1) for each in corners)
        fits = np.flatnonzero(left & right)
        if not len(fits) or np.ptp(angles[fits]) * abs(body.x_max) > 2 * (reach + CONFIG.margin):
            return None
        inside = within(body, turned[fits], CONFIG.margin * 0.75)
        beside = within(front, turned[fits], reach + CONFIG.margin) & ~inside
        beside &= np.abs(turned[fits].imag - body.centre[1]) > self.width / 2
        clear = fits[~beside.any(axis=1)]
        return float(angles[clear].mean()) if len(clear) else None

    def alignment(self, points: Points, weights: Array) -> Estimate | None:
        """Fit a line to the front of an outline, and give the offset that sets it square.

        Returns None unless that front, a face or two legs, is where the file has it and as wide.
        """
        if self.unit.body.estimated:
            return None
        body, reach = self.body, CONFIG.corner * self.width
        across, depth = points.imag - body.centre[1], body.x_max - points.real
        chosen = (np.abs(depth) < reach + CONFIG.margin) & (np.abs(across) > reach / 2)
        # Keep what is level with the front at each corner: not the flanks, nor an A-frame.
        for side in (across > 0, across < 0):
            corner = chosen & side & (np.abs(across) > self.width / 2 - reach)
            if not corner.any():
                return None
            chosen &= ~side | (np.abs(depth - depth[corner].min()) < CONFIG.margin)
        across, depth, weights = across[chosen], depth[chosen], weights[chosen]
        slope, middle = np.polyfit(across, depth, 1, w=np.sqrt(weights))
        for _ in range(3):
            shares = weights / (1 + ((depth - middle - slope * across) / CONFIG.cell) ** 4)
            slope, middle = np.polyfit(across, depth, 1, w=np.sqrt(shares))
        if shares.sum() < CONFIG.min_inliers * weights.sum() or middle < -CONFIG.margin:
            return None
        # A load that stands askew is square at one angle, and centred at another.
        off_centre = abs((across.max() + across.min()) / 2 - slope * body.x_max)
        asymmetry = max(off_centre - CONFIG.margin / 4, 0) / max(abs(body.x_max), self.width)
        error = CONFIG.squareness if np.abs(across).min() < reach else 1.5 * CONFIG.leg_shift
        deviation = math.hypot(error / self.width, asymmetry, CONFIG.mounting)
        return Estimate(-math.atan(slope), deviation)
