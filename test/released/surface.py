"""What programs can rely on, as one line for each promise.

It uses the package only as a user does, so it runs against any release. At a release, add the
lines that `python test/released/surface.py FOLDER` prints to surface.txt.
"""

import inspect
import json
import sys
import time
from pathlib import Path

import click
from click.testing import CliRunner

import ntrailer_ros
from ntrailer_ros.cli.main import main

FILES = Path(__file__).with_name("files")
PACKAGE = Path(ntrailer_ros.__file__).resolve().parent
MODEL = (
    "initial_state rates jacobians rollout poses articulations twists ackermann_angles "
    "wheel_speeds virtual_steering_angle centres_of_rotation rwa"
)
NODES = [
    f"{name}_node"
    for name in [
        "kinematics",
        "ackermann",
        "shape",
        "scenario",
        "path_check",
        "planner",
        "map",
        "mapping",
    ]
]


def _signature(name, function):
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        where = "keyword" if parameter.kind is parameter.KEYWORD_ONLY else place
        default = "" if parameter.default is parameter.empty else f" = {parameter.default!r}"
        yield f"python {name} {where}: {parameter.name}{default}"


def python_names():
    for name in ntrailer_ros.__all__:
        yield f"python {name}"
        if inspect.isfunction(found := getattr(ntrailer_ros, name)):
            yield from _signature(name, found)
    model = ntrailer_ros.derive(ntrailer_ros.load_vehicle("steered_trailer"))
    for name in MODEL.split():
        yield from _signature(f"Model.{name}", getattr(model, name))
    for name in ("state_names", "control_names", "point_names"):
        yield f"python Model.{name} {getattr(model, name)}"
    vehicle, rank = model.vehicle, ntrailer_ros.lie_bracket_rank(model, model.initial_state())
    yield f"python Vehicle {vehicle.name} {vehicle.unit_names} {vehicle.length:.3f}"
    yield f"python Vehicle.to_dict {vehicle.to_dict()['chain']}"
    yield f"python BracketRank {rank.rank} {rank.dimension} {rank.order}"


def flags():
    context = click.Context(main)
    for name in main.list_commands(context):
        for option in main.get_command(context, name).params:
            flag = option.opts[0] if isinstance(option, click.Option) else "ARGUMENT"
            yield f"flag {name} {flag}"
            if isinstance(option, click.Option):
                yield f"flag {name} {flag} takes {0 if option.is_flag else option.nargs}"
                if option.multiple:
                    yield f"flag {name} {flag} repeats"
                if isinstance(option.default, str | float | tuple):
                    yield f"flag {name} {flag} = {option.default!r}"
            yield from (
                f"flag {name} {flag} {choice}" for choice in getattr(option.type, "choices", ())
            )


def definitions():
    """Executables, presets, launch files and messages."""
    root = (
        Path(__file__).resolve().parents[2]
        if not (PACKAGE.parent / "msg").is_dir()
        else PACKAGE.parent
    )
    yield from (f"executable {path.stem}" for path in PACKAGE.glob("nodes/*_node.py"))
    for pattern in (
        "config/*.yaml",
        "config/maps/*.yaml",
        "config/nav2/*",
        "config/rviz/*",
        "launch/*.py",
    ):
        yield from (f"file {path.relative_to(root)}" for path in root.glob(pattern))
    for path in (*root.glob("msg/*.msg"), *root.glob("srv/*.srv")):
        lines = [" ".join(line.partition("#")[0].split()) for line in path.read_text().splitlines()]
        fields = [line for line in lines if line and "=" not in line]
        yield f"message {path.stem}: {'; '.join(fields)}"
        yield from (f"message {path.stem} constant {line}" for line in lines if "=" in line)


def _keys(prefix, value):
    for key, inner in value.items() if isinstance(value, dict) else ():
        yield f"{prefix} {key}"
        yield from _keys(f"{prefix} {key}", inner)


def outputs(folder):
    """The files, columns and keys that the commands write."""
    log, vehicle = FILES / "log.csv", f"--vehicle={FILES / 'vehicle.yaml'}"
    runs = {
        "replay": ["replay", log, vehicle, f"--truth={FILES / 'truth.csv'}", "--window=2"],
        "batch": ["replay", log, log, vehicle, "--no-report", "--jobs=1"],
        "plan": ["plan", vehicle, "--goal", "8", "0", "0", "--tractor-goal", "--time-limit=200"],
        "circle": ["turn", "--vehicle=wb_67", "--eu-circle"],
    }
    for name, arguments in runs.items():
        done = CliRunner().invoke(main, [*map(str, arguments), f"--out={folder / name}"])
        yield f"output {name} status {done.exit_code}"
        for path in sorted((folder / name).iterdir()):
            yield (prefix := f"output {name}/{path.name}")
            if path.suffix == ".json":
                yield from _keys(prefix, json.loads(path.read_text()))
            elif path.suffix == ".csv":
                header = path.read_text().partition("\n")[0].split(",")
                yield from (f"{prefix} {place}: {column}" for place, column in enumerate(header))


def parameters(graph):
    """Starts the nodes."""
    from rcl_interfaces.srv import GetParameters, ListParameters

    def call(node, kind, service, **request):
        client = graph.node.create_client(kind, f"/{node}/{service}")
        graph.wait(client.service_is_ready, f"{node}'s parameters", timeout=120)
        for _ in range(12):  # a reply is lost if the node has not yet discovered the client
            future = client.call_async(kind.Request(**request))
            end = time.monotonic() + 5
            graph.wait(lambda: future.done() or time.monotonic() > end)  # noqa: B023
            if future.done():
                return future.result()
        raise AssertionError(f"{node} does not answer {service}")

    for node in NODES:
        graph.start(node, vehicle_file="semi")
    for node in NODES:
        names = call(node, ListParameters, "list_parameters").result.names
        names = [name for name in names if not name.startswith(("vehicle.", "start_type"))]
        values = call(node, GetParameters, "get_parameters", names=names).values
        for name, value in zip(names, values, strict=True):
            scalars = {1: value.bool_value, 3: value.double_value, 4: value.string_value}
            found = scalars.get(value.type, [*value.double_array_value, *value.string_array_value])
            yield f"parameter {node} {name} = {found!r}"


def topics(graph):
    probe = graph.node
    for node in NODES:
        for role, find in (
            ("publishes", probe.get_publisher_names_and_types_by_node),
            ("reads", probe.get_subscriber_names_and_types_by_node),
            ("serves", probe.get_service_names_and_types_by_node),
        ):
            for name, types in find(node, "/"):
                if not name.startswith((f"/{node}/", "/rosout", "/parameter_events")):
                    yield f"topic {node} {role} {name} {types[0]}"


if __name__ == "__main__":
    sys.path.append(str(Path(__file__).resolve().parents[2]))
    from harness.loopback import keep_dds_on_loopback
    from harness.ros import Graph

    keep_dds_on_loopback()
    lines = [*python_names(), *flags(), *definitions(), *outputs(Path(sys.argv[1]))]
    with Graph(show_output=False) as graph:
        lines += parameters(graph)
        graph.spin(3)
        lines += topics(graph)
    print("\n".join(sorted(lines)))
