"""The little Python that `loops.py` allows, as C.

That is: assignments (never `+=`, which would change a shared array), `if`, `while`, `for` over
`range` or `rows`, `break`, `continue` and `return`; arithmetic, single comparisons, `&` and `|`;
elements of arrays and fields of records; a module's numbers; and calls of `loops.py`'s functions,
of formulas and of other such functions. A local name has the type of its first value, and lasts to
the end of that block. Only the package's own functions come here, never a user's text.
"""

from __future__ import annotations

import ast
import inspect
import math
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from typing import Any

from ntrailer_ros.codegen.program import Program
from ntrailer_ros.codegen.source import Inputs, expression_code


def _series(power: int) -> str:
    """Taylor's for the sine or the cosine from a power on, in z = r * r. Good to 1e-13."""
    term = repr((-1) ** (power // 2) / math.factorial(power))
    return term if power > 17 else f"({term} + z * {_series(power + 2)})"


# Unlike the C library's, these sines are inlined, so that the processor overlaps them.
_PRELUDE = f"""#include <math.h>
#include <stdint.h>
#include <string.h>
typedef double Real;
typedef int64_t Whole;
typedef void None;
typedef struct {{ Real *at; Whole count, first, second; }} Reals;
typedef struct {{ int32_t *at; Whole count, first, second; }} Wholes;
typedef void (*Formula)(Real *, Real *, Real *, Real *);
#define minimum(a, b) ({{ __auto_type a_ = (a); __auto_type b_ = (b); a_ < b_ ? a_ : b_; }})
#define maximum(a, b) ({{ __auto_type c_ = (a); __auto_type d_ = (b); c_ > d_ ? c_ : d_; }})
#define REDUCED(name, value) static inline Real name(Real angle) {{ \\
  const union {{ Real real; Whole bits; }} turns = {{angle * M_1_PI + 0x1.8p52}}; \\
  const Real r = angle - (turns.real - 0x1.8p52) * M_PI, z = r * r; \\
  return (1 - 2 * (turns.bits & 1)) * (value); }}
REDUCED(inline_cos, {_series(0)})
REDUCED(inline_sin, r * {_series(1)})
#define cos inline_cos
#define sin inline_sin
"""
_CALLS = {
    "abs": "fabs({})",
    "cos": "cos({})",
    "sin": "sin({})",
    "len": "{}.count",
    "every": "({})",
    "some": "({})",
    "whole": "(Whole)({})",
    "where": "({} ? {} : {})",
}
_SIGNS = {
    ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/ (Real)", ast.BitAnd: "&",
    ast.BitOr: "|", ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==",
}  # fmt: skip


def formula_source(inputs: Inputs, program: Program) -> str:
    """`formula`, with a pointer for each input and one for the outputs."""
    lines = [f"void formula({''.join(f'double *{name}, ' for name in inputs)}double *outputs) {{"]
    for name, symbols in inputs.items():
        lines += [f"const double {symbol} = {name}[{i}];" for i, symbol in enumerate(symbols)]
    lines += [f"const double {name} = {expression_code(value)};" for name, value in program.steps]
    lines += [f"outputs[{i}] = {expression_code(v)};" for i, v in enumerate(program.outputs)]
    return "\n".join([_PRELUDE, *lines, "}"])


def loop_source(function: Callable[..., Any]) -> str:
    """The function under its own name, after all that it uses."""
    definitions: dict[str, str] = {}
    _Function(function, definitions).define("")
    return "\n".join([_PRELUDE, *definitions.values()])


class _Function:
    def __init__(self, function: Callable[..., Any], definitions: dict[str, str]) -> None:
        self._function, self._definitions = function, definitions
        self._globals = function.__globals__

    def define(self, prefix: str) -> None:
        tree: Any = ast.parse(inspect.getsource(self._function)).body[0]
        *arguments, (_, result) = self._function.__annotations__.items()
        head = ", ".join(f"{self._type(kind)} {name}" for name, kind in arguments)
        statements = tree.body[ast.get_docstring(tree) is not None :]
        body = self._block(statements, {name for name, _ in arguments})
        self._definitions[tree.name] = f"{prefix}{result} {tree.name}({head}) {body}"

    def _type(self, kind: str) -> str:
        if not is_dataclass(record := self._globals.get(kind)):
            return kind
        members = "".join(f"{field.type} {field.name}; " for field in fields(record))
        self._definitions[kind] = f"typedef struct {{ {members}}} {kind};"
        return f"const {kind} *restrict"

    def _block(self, statements: list[ast.stmt], outer: set[str]) -> str:
        known = set(outer)
        return "\n".join(["{", *(self._statement(each, known) for each in statements), "}"])

    def _statement(self, node: ast.stmt, known: set[str]) -> str:
        def code(expression: ast.expr) -> str:
            return self._expression(expression, known)

        match node:
            case ast.Assign([ast.Name(name)], ast.Call(ast.Name("vector"), [size])):
                known.add(name)
                cleared = f"Real {name}_[{code(size)}]; memset({name}_, 0, sizeof {name}_);"
                return f"{cleared} const Reals {name} = {{{name}_}};"
            case ast.Assign([ast.Name(name)], value) if name not in known:
                declaration = f"__auto_type {name} = {code(value)};"
                known.add(name)
                return declaration
            case ast.Assign([target], value):
                return f"{code(target)} = {code(value)};"
            case ast.For(
                ast.Name(name), ast.Call(ast.Name("range" | "rows"), [_] | [_, _] as ends), body, []
            ):
                first, end = ["0", *map(code, ends)][-2:]
                head = f"for (Whole {name} = {first}; {name} < {end}; {name}++) "
                return head + self._block(body, known | {name})
            case ast.While(test, body, []):
                return f"while ({code(test)}) {self._block(body, known)}"
            case ast.If(test, body, []):
                return f"if ({code(test)}) {self._block(body, known)}"
            case ast.Return(ast.expr() as value):
                return f"return {code(value)};"
            case ast.Break() | ast.Continue():
                return f"{ast.unparse(node)};"
            case ast.Expr(value):
                return f"{code(value)};"
        raise TypeError(f"no C for {ast.unparse(node)}")

    def _expression(self, node: ast.expr, known: set[str]) -> str:
        def code(expression: ast.expr) -> str:
            return self._expression(expression, known)

        match node:
            case ast.Name(name) if name in known:
                return name
            case ast.Name(name):
                return code(ast.Constant(self._globals[name]))
            case ast.Constant(int(value)):
                return f"(Whole){value:d}"
            case ast.Constant(float(value)):
                return f"({float(value)!r})"
            case ast.Attribute(record, name):
                return f"{code(record)}->{name}"
            case ast.UnaryOp(ast.USub(), operand):
                return f"(-{code(operand)})"
            case ast.BinOp(left, operator, right) | ast.Compare(left, [operator], [right]) if (
                type(operator) in _SIGNS
            ):
                return f"({code(left)} {_SIGNS[type(operator)]} {code(right)})"
            case ast.Subscript(array, index):
                *outer, last = map(code, index.elts if isinstance(index, ast.Tuple) else [index])
                table = code(array)
                strides = zip(outer, ("first", "second"), strict=False)
                return f"{table}.at[{''.join(f'{i} * {table}.{s} + ' for i, s in strides)}{last}]"
            case ast.Call(ast.Attribute() as formula, vectors):
                return f"{code(formula)}({', '.join(f'{code(each)}.at' for each in vectors)})"
            case ast.Call(ast.Name(name), arguments) if name in _CALLS:
                return _CALLS[name].format(*map(code, arguments))
            case ast.Call(ast.Name(name), arguments):
                if name not in (*self._definitions, "minimum", "maximum"):
                    _Function(self._globals[name], self._definitions).define("static inline ")
                return f"{name}({', '.join(map(code, arguments))})"
        raise TypeError(f"no C for {ast.unparse(node)}")
