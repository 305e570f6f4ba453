"""The model as a CasADi function."""

import tempfile
from pathlib import Path
from typing import Any

from ntrailer_ros.codegen.function import python_function
from ntrailer_ros.codegen.source import python_source
from ntrailer_ros.common.errors import require
from ntrailer_ros.model.exports.subject import Subject
from ntrailer_ros.model.model import Model


def to_casadi(model: Model) -> Any:
    """The model for an optimiser that is built on CasADi.

    Args:
        model: From `derive` or `with_tyres`.

    Returns:
        A `casadi.Function` from (state, control) to (rates, state_jacobian, control_jacobian).

    Raises:
        NtrailerError: CasADi is not installed.
    """
    return casadi_function(Subject.of_model(model))


def casadi_function(subject: Subject) -> Any:
    casadi = require("casadi", "The CasADi export")
    kernel = subject.kernel
    source = python_source("rates", subject.inputs, kernel.program(kernel.rates))
    inputs = [casadi.SX.sym(name, len(symbols)) for name, symbols in subject.inputs.items()]
    rates = casadi.vertcat(*python_function(source, casadi)(*map(casadi.vertsplit, inputs)))
    outputs = [rates, casadi.jacobian(rates, inputs[0]), casadi.jacobian(rates, inputs[1])]
    names = ["rates", "state_jacobian", "control_jacobian"]
    return casadi.Function("ntrailer", inputs, outputs, list(subject.inputs), names)


def casadi_file(subject: Subject) -> str:
    """The text of a file for `casadi.Function.load`."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "model.casadi"
        casadi_function(subject).save(str(path))
        return path.read_text()
