"""Translates the subset of Python that `loops.compiled` functions are written in to C.

The subset has:
- assignments, `if` and `else`, `while`, `for` over `range` or `rows`, `break`, `continue`, `return`
- arithmetic, squares, single comparisons, `and`, `or`, `not`, `&`, `|` and conditional expressions
- `+=` and its kin, but not beside `rows`, where it would change an array that two names share
- an array's elements, the views `vector[a:b]` and `matrix[row, :]`, and the fields of records
- the fields of `mutable` structs, which may be assigned to, and a record's lists of those
- a module's numbers, and calls of `_CALLS`, of formulas and of other such functions

A local name has the type of its first value, and lasts to the end of that block. Indices are not
checked, and must not be negative. Only the package's own functions come here, never a user's text.
"""

from __future__ import annotations

import ast
import inspect
import math
import sys
from collections.abc import Callable
from dataclasses import dataclass, field, fields, is_dataclass
from typing import Any, TypeVar

from ntrailer_ros.codegen.binding import C_NAMES, C_TYPES, Record

_F = TypeVar("_F", bound=Callable[..., Any])


def _series(power: int) -> str:
    """The Taylor series of sine or cosine from a power on, in z = r * r. Good to 1e-13."""
    term = repr((-1) ** (power // 2) / math.factorial(power))
    return term if power > 17 else f"({term} + z * {_series(power + 2)})"


# Unlike the C library's, these sines are inlined, so that the processor overlaps them.
PRELUDE = f"""{C_TYPES}
#define EACH(i, count) for (Whole i = 0; i < (count); i++)
#define PICK(a, b, sign) \\
  ({{ __auto_type a_ = (a); __auto_type b_ = (b); a_ sign b_ ? a_ : b_; }})
#define minimum(a, b) PICK(a, b, <)
#define maximum(a, b) PICK(a, b, >)
#define REDUCED(name, value) static inline Real name(Real angle) {{ \\
  const union {{ Real real; Whole bits; }} turns = {{angle * M_1_PI + 0x1.8p52}}; \\
  const Real r = angle - (turns.real - 0x1.8p52) * M_PI, z = r * r; \\
  return (1 - 2 * (turns.bits & 1)) * (value); }}
REDUCED(inline_cos, {_series(0)})
REDUCED(inline_sin, r * {_series(1)})
#define cos inline_cos
#define sin inline_sin
"""
_MATH = "cos sin atan2 sqrt exp remainder copysign isnan isfinite minimum maximum"
_CALLS = {name: name + "({all})" for name in _MATH.split()} | {
    "abs": "fabs({})",
    "bool": "({})",
    "ceil": "(Whole)ceil({})",
    "min": "minimum({1}, {0})",  # in this order they treat NaN as Python does
    "max": "maximum({1}, {0})",
    "len": "{}.count",
    "every": "({})",
    "some": "({})",
    "whole": "(Whole)({})",
    "where": "({} ? {} : {})",
}
_SIGNS = {
    ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/ (Real)", ast.BitAnd: "&",
    ast.BitOr: "|", ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==",
    ast.NotEq: "!=", ast.And: "&&", ast.Or: "||", ast.USub: "-", ast.Not: "!",
}  # fmt: skip
_C_BODIES: dict[Callable[..., Any], str] = {}


def in_c(body: str) -> Callable[[_F], _F]:
    """Give a function's body in C, for one whose Python is outside the subset."""

    def register(function: _F) -> _F:
        _C_BODIES[function] = body
        return function

    return register


def loop_source(function: Callable[..., Any]) -> str:
    """The C of a function under its own name, after all that it uses.

    Raises:
        TypeError: It holds Python that is outside the subset.
    """
    unit = _TranslationUnit()
    _Function(function, unit).define("")
    if unit.has_rows and unit.in_place:
        raise TypeError(f"no C for {unit.in_place} beside rows()")
    return "\n".join([PRELUDE, *unit.definitions.values()])


@dataclass
class _TranslationUnit:
    definitions: dict[str, str] = field(default_factory=dict)  # by name, each after those it uses
    has_rows: bool = False
    in_place: str = ""  # a statement such as `x += 1`, if there is one

    def c_type(self, annotation: str, module: str) -> str:
        """The C type of an annotation in a module. A record's struct is defined on the way."""
        if annotation.startswith("list["):
            element = self.c_type(annotation.removeprefix("list[")[:-1], module)
            return f"struct {{ {element} *at; Whole count, first, second; }}"
        if not is_dataclass(record := vars(sys.modules[module]).get(annotation)):
            return C_NAMES.get(annotation, annotation)
        members = "".join(
            f"{self.c_type(str(member.type), record.__module__)} {member.name}; "
            for member in fields(record)
        )
        self.definitions[annotation] = f"typedef struct {{ {members}}} {annotation};"
        is_frozen = isinstance(record, type) and issubclass(record, Record)
        return f"const {annotation} *restrict" if is_frozen else f"{annotation} *"


class _Function:
    """Translates one function. `known` is always the set of local names that are in scope."""

    def __init__(self, function: Callable[..., Any], unit: _TranslationUnit) -> None:
        self._function, self._unit, self._globals = function, unit, function.__globals__

    def define(self, prefix: str) -> None:
        function, name = self._function, self._function.__name__
        types = {
            argument: self._unit.c_type(annotation, function.__module__)
            for argument, annotation in function.__annotations__.items()
        }
        result = types.pop("return")
        if function in _C_BODIES:
            body = f"{{ {_C_BODIES[function]} }}"
        else:
            tree: Any = ast.parse(inspect.getsource(function)).body[0]
            body = self._block(tree.body[1:] if ast.get_docstring(tree) else tree.body, set(types))
        head = ", ".join(f"{kind} {argument}" for argument, kind in types.items())
        self._unit.definitions[name] = f"{prefix}{result} {name}({head}) {body}"

    def _block(self, statements: list[ast.stmt], outer: set[str]) -> str:
        known = set(outer)
        return "\n".join(["{", *(self._statement(each, known) for each in statements), "}"])

    def _statement(self, node: ast.stmt, known: set[str]) -> str:
        def code(expression: ast.expr) -> str:
            return self._expression(expression, known)

        match node:
            case ast.Assign([ast.Name(name)], ast.Call(ast.Name("vector" | "zeros"), [shape])):
                sizes = shape.elts if isinstance(shape, ast.Tuple) else [shape, ast.Constant(1)]
                count, width = map(code, sizes)
                known.add(name)
                cleared = f"Real {name}_[{count} * {width}]; memset({name}_, 0, sizeof {name}_);"
                return f"{cleared} const Reals {name} = {{{name}_, {count}, {width}, 1}};"
            case ast.Assign([ast.Name(name)], value) if name not in known:
                declaration = f"__auto_type {name} = {code(value)};"
                known.add(name)
                return declaration
            case ast.AnnAssign(ast.Name(name), ast.Name(kind), ast.expr() as value):
                declaration = f"{C_NAMES[kind]} {name} = {code(value)};"
                known.add(name)
                return declaration
            case ast.Assign([target], value):
                return f"{code(target)} = {code(value)};"
            case ast.AugAssign(target, ast.Add() | ast.Sub() | ast.Mult() as operator, value):
                self._unit.in_place = ast.unparse(node)
                return f"{code(target)} {_SIGNS[type(operator)]}= {code(value)};"
            case ast.For(
                ast.Name(name),
                ast.Call(ast.Name("range" | "rows" as kind), [_] | [_, _] as ends),
                body,
                [],
            ):
                self._unit.has_rows |= kind == "rows"
                first, end = ["0", *map(code, ends)][-2:]
                head = f"for (Whole {name} = {first}; {name} < {end}; {name}++) "
                return head + self._block(body, known | {name})
            case ast.While(test, body, []):
                return f"while ({code(test)}) {self._block(body, known)}"
            case ast.If(test, body, other):
                otherwise = f" else {self._block(other, known)}" if other else ""
                return f"if ({code(test)}) {self._block(body, known)}{otherwise}"
            case ast.Return(result):
                return f"return {code(result)};" if result else "return;"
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
            case ast.Attribute(ast.Name(module), name) if module not in known:
                return code(ast.Constant(getattr(self._globals[module], name)))
            case ast.Attribute(record, name):
                return f"{code(record)}->{name}"
            case ast.UnaryOp(ast.USub() | ast.Not() as sign, operand):
                return f"({_SIGNS[type(sign)]}{code(operand)})"
            case ast.BoolOp(connective, operands):
                return "(" + f" {_SIGNS[type(connective)]} ".join(map(code, operands)) + ")"
            case ast.IfExp(test, chosen, other):
                return f"({code(test)} ? {code(chosen)} : {code(other)})"
            case ast.BinOp(base, ast.Pow(), ast.Constant(2)):
                return f"({{ __auto_type base_ = {code(base)}; base_ * base_; }})"
            case ast.BinOp(left, operator, right) | ast.Compare(left, [operator], [right]) if (
                type(operator) in _SIGNS
            ):
                return f"({code(left)} {_SIGNS[type(operator)]} {code(right)})"
            case ast.Subscript(array, ast.Slice(lower, upper, None)):
                first = code(lower) if lower else "0"
                end = code(upper) if upper else f"{code(array)}.count"
                return f"((Reals){{{code(array)}.at + {first}, {end} - {first}, 1, 1}})"
            case ast.Subscript(array, ast.Tuple([row, ast.Slice(None, None, None)])):
                table = code(array)
                return f"((Reals){{{table}.at + {code(row)} * {table}.first, {table}.first, 1, 1}})"
            case ast.Subscript(array, index):
                *outer, last = map(code, index.elts if isinstance(index, ast.Tuple) else [index])
                table = code(array)
                strides = zip(outer, ("first", "second"), strict=False)
                return f"{table}.at[{''.join(f'{i} * {table}.{s} + ' for i, s in strides)}{last}]"
            case ast.Call(ast.Name(name), arguments, []) if name not in known:
                return self._call(name, [code(each) for each in arguments])
            case ast.Call(formula, vectors, []):
                pointer = f"(void (*)({', '.join('Real *' for _ in vectors)})){code(formula)}"
                return f"({pointer})({', '.join(f'{code(each)}.at' for each in vectors)})"
        raise TypeError(f"no C for {ast.unparse(node)}")

    def _call(self, name: str, arguments: list[str]) -> str:
        if name in ("min", "max") and len(arguments) != 2:
            raise TypeError(f"no C for {name}() of other than two numbers")
        if name in _CALLS:
            return _CALLS[name].format(*arguments, all=", ".join(arguments))
        if name not in self._unit.definitions:
            _Function(self._globals[name], self._unit).define("static inline ")
        return f"{name}({', '.join(arguments)})"
