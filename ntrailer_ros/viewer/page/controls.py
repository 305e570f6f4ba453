"""What a user can do on the page of a simulation."""

import math
from collections import deque
from collections.abc import Sequence
from functools import partial
from typing import Any

import viser

from ntrailer_ros.vehicle.types import Vehicle

_HEADINGS = {"as it fits": None} | {f"{d}°": math.radians(d) for d in range(0, 360, 45)}
_TOP_SPEED = 2.0  # widths per second
_FULL_SLIDER = 0.7  # rad, for steering that has no limit
_KEY_STEP = 20  # percent


class Controls:
    """The page's inputs. viser's thread only queues requests in `requests`, for the node's thread.

    Each is a kind (vehicle, scenario, restart, hand or click) and a value.
    """

    def __init__(
        self, server: viser.ViserServer, vehicles: Sequence[str], scenarios: Sequence[str]
    ) -> None:
        self.requests: deque[tuple[str, Any]] = deque(maxlen=20)
        gui = server.gui
        with gui.add_folder("Simulation", order=2):
            self.vehicle: Any = gui.add_dropdown("Vehicle", vehicles, visible=len(vehicles) > 1)
            self.scenario: Any = gui.add_dropdown("Scenario", scenarios, visible=len(scenarios) > 1)
            self._heading = gui.add_dropdown("Goal heading", list(_HEADINGS))
            self._speed: Any = gui.add_slider("Speed %", -100, 100, 1, 0)
            self._steering: Any = gui.add_slider("Steering %", -100, 100, 1, 0)
            buttons = gui.add_button_group("", ("Stop", "Restart"))
            self._help = gui.add_html("")
        self._scenarios = scenarios
        self.vehicle.on_update(partial(self._on_choice, "vehicle", vehicles))
        self.scenario.on_update(partial(self._on_choice, "scenario", scenarios))
        for slider in (self._speed, self._steering):
            slider.on_update(self._on_slider)
        buttons.on_click(lambda _: self._on_button(buttons.value))
        keys: dict[Any, tuple[str, Any, int]] = {
            "I": ("Faster", self._speed, _KEY_STEP),
            "K": ("Slower", self._speed, -_KEY_STEP),
            "J": ("Steer left", self._steering, -_KEY_STEP),
            "L": ("Steer right", self._steering, _KEY_STEP),
        }
        for key, (label, slider, step) in keys.items():
            gui.add_command(label, hotkey=key).on_trigger(partial(self._on_key, slider, step))
        gui.add_command("Stop", hotkey="space").on_trigger(lambda _: self._on_button("Stop"))
        server.scene.on_click()(self._on_click)

    def offer_goals(self, offered: bool) -> None:
        self._heading.visible = offered
        goals = "To dock, pick the yard." if "yard" in self._scenarios else ""
        if offered:
            goals = "Click a free bay, or any place on the map, to send the vehicle there."
        self._help.content = (
            '<div style="padding: 0 0.8em 0.5em; font-size: 0.75em; color: gray">I, K, J, L and '
            f"space drive. {goals}</div>"
        )

    def centre_sliders(self) -> None:
        self._speed.value = self._steering.value = 0

    def signals(self, vehicle: Vehicle) -> dict[str, float]:
        """The sliders as a drive's signals. Moving the steering slider right steers right."""
        top = _TOP_SPEED * vehicle.units[0].body.width
        speed, left = top * _fraction(self._speed.value), -_fraction(self._steering.value)
        if main := vehicle.main_steering:
            return {"speed": speed, "steering_angle": left * (main.max_angle or _FULL_SLIDER)}
        return {"speed": speed, "yaw_rate": left * top / vehicle.length}

    def _on_choice(self, kind: str, choices: Sequence[str], event: Any) -> None:
        if event.client and event.target.value in choices:  # a client can send any text
            self.requests.append((kind, event.target.value))

    def _on_slider(self, event: Any) -> None:
        if event.client and ("hand", None) not in self.requests.copy():
            self.requests.append(("hand", None))

    def _on_key(self, slider: Any, step: int, _: Any) -> None:
        slider.value = round(100 * _fraction(slider.value + step))
        self.requests.append(("hand", None))

    def _on_button(self, label: str) -> None:
        self._speed.value = 0
        self.requests.append(("restart" if label == "Restart" else "hand", None))

    def _on_click(self, event: viser.SceneClickEvent) -> None:
        heading = _HEADINGS.get(self._heading.value)
        self.requests.append(("click", (event.ray_origin, event.ray_direction, heading)))


def _fraction(percent: float) -> float:
    return max(-1.0, min(percent / 100, 1.0)) if math.isfinite(percent) else 0.0
