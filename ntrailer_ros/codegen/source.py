"""A program as lines of code. The same expression text is valid in Python and in C."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import sympy as sp

from ntrailer_ros.codegen.program import Program

Inputs = Mapping[str, Sequence[sp.Symbol]]


def expression_code(expression: sp.Expr) -> str:
    """Constants are folded, so that dividing by a length is a product, and powers are spelt out.

    sympy's printers do neither, and take longer than the derivation.
    """
    if expression.is_Symbol:
        return str(expression.name)
    if expression.is_number:
        return repr(float(expression))
    if expression.is_Add:
        return " + ".join(map(expression_code, expression.args)).replace("+ -", "- ")
    if expression.is_Mul or expression.is_Pow:
        return _product(sp.Mul.make_args(expression))
    if isinstance(expression, sp.sin | sp.cos | sp.tanh):
        return f"{expression.func}({expression_code(expression.args[0])})"
    raise TypeError(f"no code for {expression}")


def _product(factors: Sequence[sp.Expr]) -> str:
    constant = 1.0
    above: list[str] = []
    below: list[str] = []
    for factor in factors:
        if factor.is_number:
            constant *= float(factor)
            continue
        base, power = factor.args if factor.is_Pow else (factor, sp.S.One)
        if not (2 * power).is_Integer:
            raise TypeError(f"no code for {factor}")
        code = f"({expression_code(base)})" if base.is_Add else expression_code(base)
        if not power.is_Integer:
            (above if power.p > 0 else below).append(f"sqrt({expression_code(base)})")
        (above if power.p > 0 else below).extend([code] * (abs(power.p) // power.q))
    if abs(constant) != 1 or not above:
        above.insert(0, repr(abs(constant)))
    divisor = "*".join(below) if len(below) < 2 else f"({'*'.join(below)})"
    return ("-" if constant < 0 else "") + "*".join(above) + (f"/{divisor}" if divisor else "")


def python_source(name: str, inputs: Inputs, program: Program) -> str:
    """A function from one sequence per input to a tuple. `python_function` compiles it."""
    lines = [f"def {name}({', '.join(inputs)}):"]
    lines += [
        f"    {', '.join(map(str, names))}, = {arg}" for arg, names in inputs.items() if names
    ]
    lines += [f"    {symbol} = {expression_code(value)}" for symbol, value in program.steps]
    lines += ["    return (", *(f"        {expression_code(o)}," for o in program.outputs), "    )"]
    return "\n".join(lines) + "\n"


def c_source(name: str, inputs: Inputs, program: Program, real: str = "double") -> str:
    """A C99 function with a pointer for each input, and then `out` for the outputs.

    `real` is the type of every number. It may be one of GCC's vector types.
    """
    expressions = (*(value for _, value in program.steps), *program.outputs)
    used = set().union(*(expression.free_symbols for expression in expressions))
    arguments = "".join(f"const {real} *{argument}, " for argument in inputs)
    body = []
    for argument, symbols in inputs.items():
        reads = [f"const {real} {s} = {argument}[{i}];" for i, s in enumerate(symbols) if s in used]
        body += reads or [f"(void){argument};"]
    body += [f"const {real} {symbol} = {expression_code(v)};" for symbol, v in program.steps]
    for index, output in enumerate(program.outputs):
        broadcast = f" + ({real}){{0}}" if output.is_number and real != "double" else ""
        body.append(f"out[{index}] = {expression_code(output)}{broadcast};")
    return "\n  ".join([f"void {name}({arguments}{real} *out) {{", *body]) + "\n}"
