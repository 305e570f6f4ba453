"""What the tyre model costs with six units: in a replay, and in ackermann_node."""

from __future__ import annotations

import itertools
import json
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.live import Graph, cpu_seconds, stamped
from benchmarks.replay import write_drive
from benchmarks.timing import command_cost, print_table, race

# isort: split
from diagnostic_msgs.msg import DiagnosticStatus

from ntrailer_ros import derive, load_vehicle
from ntrailer_ros.model.tyres.model import with_tyres
from ntrailer_ros.msg import RearwardAmplification, Stability, SteeringAngles, VehicleState
from ntrailer_ros.signals.drive import Drive
from ntrailer_ros.simulation.offline import simulate
from ntrailer_ros.simulation.scenarios import scenario_drive

VEHICLE = load_vehicle("triple")
LOG_SECONDS, NODE_SECONDS, PERIOD = 1800, 40.0, 0.02
OUTPUTS = {"steering_angles": SteeringAngles, "rwa": RearwardAmplification, "stability": Stability}


def offline(folder: Path) -> None:
    """A crawl is the tyre model's worst case: its steps are shortest there."""
    rows, t = [], np.arange(0, 300, 0.01)
    models = {"kinematics": derive(VEHICLE), "tyres": with_tyres(VEHICLE)}
    for speed in (0.2, 22.0):
        drive = Drive(t, {"speed": speed + 0 * t, "steering_angle": 0.005 * np.sin(t)})
        seconds = race({n: lambda m=m, d=drive: simulate(m, d) for n, m in models.items()}, 3)
        rows.append([f"Integration at {speed:g} m/s", *(t[-1] / s for s in seconds.values())])
    write_drive(log := folder / "drive.csv", LOG_SECONDS)
    replay = "replay", str(log), "--vehicle", "triple", "--out", str(folder / "out")
    costs = [command_cost(*replay, *options) for options in ((), ("--tyres",))]
    rows.append(["`ntrailer replay` of half an hour", *(LOG_SECONDS / c.seconds for c in costs)])
    print_table(
        ["Times real time, at 100 Hz", "Kinematics", "Tyres"],
        ([name, *(f"{factor:,.0f}" for factor in factors)] for name, *factors in rows),
    )


def live(folder: Path, outputs: dict[str, type]) -> list[str]:
    """Two nodes hear the same states at once, and one has no masses. Diagnostics are read too."""
    description = VEHICLE.to_dict()
    for unit in description["units"].values():
        del unit["mass"]
    (massless := folder / "massless.yaml").write_text(json.dumps({"vehicle": description}))
    model = derive(VEHICLE)
    run = simulate(model, scenario_drive("highway", VEHICLE, PERIOD))
    with Graph(show_output=False) as graph:
        nodes = []
        for name, path in (("without", massless), ("with", "triple")):
            remapped = ("-r", f"__ns:=/{name}", "-r", "vehicle_state:=/vehicle_state")
            nodes.append(graph.start("ackermann_node", *remapped, vehicle_file=path))
            for topic, kind in outputs.items():
                graph.listen(kind, f"/{name}/{topic}")
        publisher, rows = (
            graph.publisher(VehicleState, "vehicle_state", subscribers=2),
            itertools.count(),
        )

        def send() -> None:
            lap, row = divmod(next(rows), len(run.t))
            message = VehicleState(state_names=model.state_names, placement=lap)
            message.state, message.control = run.states[row].tolist(), run.controls[row].tolist()
            message.distance = max(float(run.states[row, 0]), 0.0)
            publisher.publish(stamped(message, run.t[row] * 1e9))

        graph.node.create_timer(PERIOD, send)
        graph.diagnostic("with/ackermann_node: damping", DiagnosticStatus.OK)
        graph.spin(3.0)  # its model is compiled
        before = [cpu_seconds(node.popen.pid) for node in nodes]
        graph.spin(NODE_SECONDS)
        without, with_ = (cpu_seconds(n.popen.pid) - b for n, b in zip(nodes, before, strict=True))
    shares = (f"{seconds / NODE_SECONDS:.1%}" for seconds in (without, with_))
    return [*shares, f"{with_ / without:.2f}"]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        offline(Path(folder))
        readers = {"Every output": OUTPUTS, "Only `/diagnostics`": {}}
        print_table(
            ["Read from `ackermann_node`", "CPU without masses", "With the monitor", "Ratio"],
            [[name, *live(Path(folder), outputs)] for name, outputs in readers.items()],
        )


if __name__ == "__main__":
    main()
