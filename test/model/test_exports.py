"""Each export is compiled or imported, and compared with the model and with finite differences."""

import ctypes
import runpy
import shutil
import subprocess
from types import SimpleNamespace

import numpy as np
import pytest
import yaml

from support.vehicles import finite_differences, random_case, simple_model

HOSTILE = '*/ """ \\input{x} $%#& \\ ??/'


def import_numpy(path, _):
    assert "sympy" not in path.read_text() and "import ntrailer" not in path.read_text()
    return SimpleNamespace(**runpy.run_path(str(path)))


def compile_header(path, shapes, compiler="cc", standard="c99"):
    if not shutil.which(compiler):
        pytest.skip(f"there is no {compiler}")
    table = ", ".join(f"(entry)ntrailer_{name}" for name in shapes)
    source = path.with_suffix(".cpp" if compiler == "c++" else ".c")
    source.write_text(
        f'#include "{path.name}"\n#include "{path.name}"\n'
        f"typedef void (*entry)(void);\nentry table[] = {{{table}}};\n"
    )
    flags = [f"-std={standard}", "-Wall", "-Wextra", "-pedantic", "-Werror", "-shared", "-fPIC"]
    subprocess.run([compiler, *flags, source, "-o", path.with_suffix(".so"), "-lm"], check=True)
    entries = (ctypes.c_void_p * len(shapes)).in_dll(ctypes.CDLL(path.with_suffix(".so")), "table")

    def wrap(address, shape):
        def call(*arguments):
            arrays = [*(np.array(a, float) for a in arguments), np.full(shape, np.nan)]
            function = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(arrays))(address)
            function(*(array.ctypes.data for array in arrays))
            return arrays[-1]

        return call

    return SimpleNamespace(**{n: wrap(a, shapes[n]) for n, a in zip(shapes, entries, strict=True)})


def load_casadi(path, _):
    function = pytest.importorskip("casadi").Function.load(str(path))
    return SimpleNamespace(
        rates=lambda *a: function(*a)[0].full().ravel(),
        state_jacobian=lambda *a: function(*a)[1].full(),
        control_jacobian=lambda *a: function(*a)[2].full(),
    )


LOADERS = {
    "model.py": import_numpy,
    "model.h": compile_header,
    "model.hpp": lambda path, shapes: compile_header(path, shapes, "c++", "c++11"),
    "model.casadi": load_casadi,
}


@pytest.fixture(params=LOADERS)
def export(request, ntrailer, tmp_path):
    if "casadi" in request.param:
        pytest.importorskip("casadi")

    def export(model, *arguments, n=None, m=None):
        n, m = n or len(model.state_names), m or len(model.control_names)
        ntrailer("derive", *arguments, "--out", tmp_path / request.param)
        shapes = {"rates": (n,), "state_jacobian": (n, n), "control_jacobian": (n, m)}
        shapes["poses"] = (len(model.vehicle.units), 3)
        return LOADERS[request.param](tmp_path / request.param, shapes)

    return export


def saved(model, folder):
    path = folder / "vehicle.yaml"
    path.write_text(yaml.safe_dump({"vehicle": {**model.vehicle.to_dict(), "name": HOSTILE}}))
    return path


@pytest.mark.parametrize(("seed", "units"), [(0, 10), (3, 7), (7, 1), (101, 5)])
def test_a_vehicles_export(export, tmp_path, seed, units):
    model, state, control = random_case(seed, units)
    code = export(model, saved(model, tmp_path))
    np.testing.assert_allclose(code.rates(state, control), model.rates(state, control), atol=1e-12)
    by_state = finite_differences(lambda x: code.rates(x, control), state)
    by_control = finite_differences(lambda u: code.rates(state, u), control)
    np.testing.assert_allclose(code.state_jacobian(state, control), by_state, atol=1e-7)
    np.testing.assert_allclose(code.control_jacobian(state, control), by_control, atol=1e-7)
    if hasattr(code, "poses"):
        np.testing.assert_allclose(code.poses(state), model.poses(state), atol=1e-12)


def test_the_general_export_takes_its_dimensions_as_parameters(export):
    model = simple_model(3.0, (1.0, 3.5))
    code = export(model, "--wheels", "2,1", n=7, m=4)
    general = code.rates([1, 2, 0.5, 0.2, 0, 0.3, 0], [2, 0, 0.1, 0], [3, 0, -1, 0, 3.5, 0])
    assert general[[0, 1, 2, 3, 5]] == pytest.approx(model.rates([1, 2, 0.5, 0.2, 0.3], [2, 0.1]))


@pytest.mark.parametrize("subject", ["vehicle", "wheels", "expanded"])
def test_the_latex_compiles(ntrailer, tmp_path, subject):
    if not shutil.which("pdflatex"):
        pytest.skip("there is no pdflatex")
    arguments = {
        "vehicle": [saved(random_case(101, 4)[0], tmp_path)],
        "wheels": ["--wheels", "3,2,2"],
        "expanded": ["tugger_train", "--expand"],
    }
    ntrailer("derive", *arguments[subject], "--out", tmp_path / "model.tex")
    command = ["pdflatex", "-halt-on-error", "-interaction=batchmode", "model.tex"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    assert (tmp_path / "model.pdf").stat().st_size > 10_000
