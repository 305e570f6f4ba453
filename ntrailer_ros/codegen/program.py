"""Straight-line programs: expressions that share named intermediates, and so stay small."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import sympy as sp

Step = tuple[sp.Symbol, sp.Expr]


@dataclass(frozen=True)
class Program:
    """`steps` define symbols in order, from the inputs and earlier steps; `outputs` use them."""

    steps: tuple[Step, ...]
    outputs: tuple[sp.Expr, ...]

    @classmethod
    def of(cls, steps: Sequence[Step], outputs: Iterable[sp.Expr]) -> Program:
        """The program with only those steps that the outputs need."""
        results = tuple(sp.sympify(output, strict=True) for output in outputs)
        needed = set().union(*(output.free_symbols for output in results))
        kept = []
        for symbol, value in reversed(steps):
            if symbol in needed:
                needed |= value.free_symbols
                kept.append((symbol, value))
        return cls(tuple(reversed(kept)), results)

    @property
    def operations(self) -> int:
        expressions = (*(value for _, value in self.steps), *self.outputs)
        return sum(int(sp.count_ops(expression)) for expression in expressions)

    def substituted(self, values: dict[sp.Symbol, sp.Expr]) -> Program:
        """The program with some inputs given."""
        known, steps = dict(values), []
        for symbol, value in self.steps:
            value = value.xreplace(known)
            if value.is_Atom:
                known[symbol] = value
            else:
                steps.append((symbol, value))
        return Program.of(steps, (output.xreplace(known) for output in self.outputs))

    def expanded(self) -> tuple[sp.Expr, ...]:
        """The outputs in the inputs alone. Their size can double with each unit."""
        known: dict[sp.Symbol, sp.Expr] = {}
        for symbol, value in self.steps:
            known[symbol] = value.xreplace(known)
        return tuple(output.xreplace(known) for output in self.outputs)

    def jacobian(self, inputs: Sequence[sp.Symbol]) -> Program:
        """d outputs / d inputs, row by row, by carrying derivatives forward through the steps."""
        steps = Steps(self.steps)
        known = {symbol: {column: sp.S.One} for column, symbol in enumerate(inputs)}

        def gradient(name: str, value: sp.Expr) -> dict[int, sp.Expr]:
            terms: dict[int, list[sp.Expr]] = {}
            for symbol in sorted(value.free_symbols & known.keys(), key=str):
                partial = steps.name(f"p_{name}_{symbol}", value.diff(symbol))
                for column, inner in known[symbol].items():
                    terms.setdefault(column, []).append(partial * inner)
            return {c: steps.name(f"d{c}_{name}", sp.Add(*parts)) for c, parts in terms.items()}

        for symbol, value in self.steps:
            known[symbol] = gradient(symbol.name, value)
        rows = [gradient(f"f{row}", output) for row, output in enumerate(self.outputs)]
        entries = (row.get(column, sp.S.Zero) for row in rows for column in range(len(inputs)))
        return Program.of(steps.steps, entries)


class Steps:
    """Collects a program's steps. Each sine and cosine becomes a step of its own, taken once."""

    def __init__(self, steps: Iterable[Step] = ()) -> None:
        self.steps = list(steps)
        self._symbols = {value: symbol for symbol, value in self.steps}

    def name(self, name: str, value: sp.Expr) -> sp.Expr:
        """Define `name` as `value`. Returns what to use in its place: itself, if it is trivial."""
        if value.is_Atom or value.is_number:
            return value
        if value not in self._symbols:
            inner = self.reusing_trigonometry(value)
            self._symbols[value] = sp.Symbol(name)
            self.steps.append((self._symbols[value], inner))
        return self._symbols[value]

    def cos_sin(self, suffix: str, angle: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        """Define c_suffix and s_suffix."""
        if angle.is_number:
            return sp.cos(angle), sp.sin(angle)
        # sympy writes sin(b - a) as -sin(a - b). Its search for other rules is slow, and futile.
        sign = -1 if angle.could_extract_minus_sign() else 1
        cosine, sine = (function(sign * angle, evaluate=False) for function in (sp.cos, sp.sin))
        return self.name(f"c_{suffix}", cosine), sign * self.name(f"s_{suffix}", sine)

    def reusing_trigonometry(self, value: sp.Expr) -> sp.Expr:
        calls = value.atoms(sp.sin, sp.cos)
        return value.xreplace({call: self._symbols[call] for call in calls & self._symbols.keys()})
