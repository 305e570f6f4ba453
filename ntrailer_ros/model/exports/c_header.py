"""The model as a header for C99 and C++."""

from __future__ import annotations

import re

from ntrailer_ros.codegen.source import expression_code
from ntrailer_ros.common.errors import NtrailerError, quoted
from ntrailer_ros.model.exports.subject import Function, Subject


def to_c(subject: Subject, prefix: str = "ntrailer") -> str:
    """Every name starts with `prefix`, so that one program can hold several vehicles."""
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", prefix):
        raise NtrailerError(f"{quoted(prefix)} cannot start a C name. Use letters, digits and '_'.")
    upper = prefix.upper()
    lines = [f"/* {subject.provenance}", " *"]
    lines.append(" * SI units. Matrices are row-major. A singular state gives infinity or NaN.")
    for argument, names in subject.names.items():
        lines += [" *", *(f" *   {argument}[{index}]  {name}" for index, name in enumerate(names))]
    lines += [" */", f"#ifndef {upper}_KINEMATICS_H", f"#define {upper}_KINEMATICS_H", ""]
    lines += ["#include <math.h>", "", f"#define {upper}_UNITS {len(subject.kernel.poses)}"]
    for argument, symbols in subject.inputs.items():
        lines.append(f"#define {upper}_{argument.upper().rstrip('S')}S {len(symbols)}")
    for name, function in subject.functions.items():
        lines += ["", *_function(f"{prefix}_{name}", function)]
    return "\n".join([*lines, "", "#endif", ""])


def _function(name: str, function: Function) -> list[str]:
    program = function.program
    expressions = (*(value for _, value in program.steps), *program.outputs)
    used = set().union(*(expression.free_symbols for expression in expressions))
    arguments = ", ".join(f"const double *{argument}" for argument in function.inputs)
    lines = [f"/* {function.summary} */", f"static inline void {name}({arguments}, double *out) {{"]
    for argument, symbols in function.inputs.items():
        reads = [
            f"  const double {s} = {argument}[{i}];" for i, s in enumerate(symbols) if s in used
        ]
        lines += reads or [f"  (void){argument};"]
    lines += [f"  const double {symbol} = {expression_code(v)};" for symbol, v in program.steps]
    lines += [f"  out[{i}] = {expression_code(value)};" for i, value in enumerate(program.outputs)]
    return [*lines, "}"]
