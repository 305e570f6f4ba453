"""The derivation for people to read, as plain text or LaTeX."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import sympy as sp

from ntrailer_ros.codegen.program import Program
from ntrailer_ros.common.errors import NtrailerError
from ntrailer_ros.model.constraints import pfaffian_matrix
from ntrailer_ros.model.coordinates import SPEED
from ntrailer_ros.model.exports.subject import Subject
from ntrailer_ros.model.kernel import ackermann_tangent
from ntrailer_ros.model.tyres.equations import NOTATION, TyreKernel

MAX_EXPANDED_UNITS = 5
_LATEX_HEAD = r"""\documentclass[fleqn]{article}
\usepackage[a4paper,margin=2cm]{geometry}
\usepackage{amsmath}
\setlength{\parindent}{0pt}
\setlength{\parskip}{4pt}
\raggedright
\begin{document}
"""
_INTERMEDIATES = (
    "c and s are cosines and sines, beta is an articulation and S a pivot. In a unit's own frame, "
    "(u, w) is the velocity of its reference point, (hu, hw) of its rear hitch and (p, q) of its "
    "front hitch; r is its yaw rate."
)
_ALPHA = " alpha is the second unit's wheel's heading in the first unit's frame."


class _Section(NamedTuple):
    title: str
    note: str
    equations: list[tuple[sp.Basic | str, sp.Basic | str]]  # a string is plain text


def to_text(subject: Subject, expand: bool = False) -> str:
    lines = [subject.provenance]
    for section in _sections(subject, expand):
        lines += ["", section.title, "-" * len(section.title), section.note, ""]
        lines += [
            f"  {left} = {sp.sstr(right, full_prec=False)}" for left, right in section.equations
        ]
    return "\n".join(lines) + "\n"


def to_latex(subject: Subject, expand: bool = False) -> str:
    """Each equation is a paragraph of inline mathematics, which TeX can break across lines."""
    lines = [_LATEX_HEAD, _escaped(subject.provenance)]
    for section in _sections(subject, expand):
        lines += [rf"\section*{{{_escaped(section.title)}}}", _escaped(section.note), ""]
        for left, right in section.equations:
            lines.append(
                rf"\hangindent=4em\quad$\displaystyle {_latex(left)} = {_latex(right)}$\par"
            )
    return "\n".join([*lines, r"\end{document}", ""])


def _sections(subject: Subject, expand: bool) -> Iterator[_Section]:
    kernel = subject.kernel
    chain = kernel.chain
    if expand and len(chain.links) > MAX_EXPANDED_UNITS:
        raise NtrailerError(
            f"Written out in full, the equations double in size with each unit, so --expand takes "
            f"up to {MAX_EXPANDED_UNITS} units. Leave it out to get them in linear size."
        )
    note = "The state is x and the control u."
    if chain.parameters:
        note += " Wheel k of unit i is at (a, b), indexed i,k; h are the front and rear hitches."
    symbols, names = (*chain.state, *chain.control), subject.state_names + subject.control_names
    vectors = [(sp.Symbol("x"), sp.Tuple(*chain.state)), (sp.Symbol("u"), sp.Tuple(*chain.control))]
    legend = [(s, name) for s, name in zip(symbols, names, strict=True) if s.name != name]
    yield _Section("Coordinates", note, [*vectors, *legend])
    if isinstance(kernel, TyreKernel):
        program = kernel.program(kernel.rates)
        yield _Section("Intermediates", NOTATION, [(s, _rounded(v)) for s, v in program.steps])
        rates = zip(chain.state, map(_rounded, program.outputs), strict=True)
        yield _Section("Rates", "dx/dt = f(x, u).", [(sp.Symbol(f"f_{s}"), f) for s, f in rates])
        return

    entries = sorted(pfaffian_matrix(chain).todok().items())
    yield _Section(
        "Pfaffian matrix A",
        "A(x) dx/dt = 0 has a row for each fixed axle group or independent wheel. Entries that are "
        "not listed are zero.",
        [(sp.Symbol(f"A_{i + 1}_{j + 1}"), _rounded(entry)) for (i, j), entry in entries],
    )

    # With speed as the only motion control, everything is per metre travelled.
    per_metre = {SPEED: sp.S.One} if len(chain.motion_controls) == 1 else {}
    moving = len(chain.links) + 2
    tangents = {
        name: ackermann_tangent(kernel, unit, point)
        for unit, link in enumerate(chain.links)
        for name, point in link.other_points.items()
    }
    program = kernel.program((*kernel.rates[:moving], *tangents.values())).substituted(per_metre)
    if expand:
        program = Program((), program.expanded())
    else:
        steps = [(symbol, _rounded(value)) for symbol, value in program.steps]
        note = _INTERMEDIATES + (_ALPHA if chain.is_articulated else "")
        yield _Section("Intermediates", note, steps)
    outputs = [_rounded(output) for output in program.outputs]

    drift = [sp.Symbol(f"f_{symbol}") for symbol in chain.state[:moving]]
    form = (
        "The first column of J holds these rates of the position and yaws per metre."
        if per_metre
        else "These are the rates of the position and yaws, which are linear in v and "
        f"{chain.control[1]}: set one to 1 and the other to 0 for the first two columns of J."
    )
    note = f"dx/dt = J(x) u. {form} The rest of J is an identity, from steering rates to angles."
    yield _Section("Kernel J", note, list(zip(drift, outputs, strict=False)))
    laws = [sp.tan(sp.Symbol(name)) if chain.parameters else f"tan({name})" for name in tangents]
    yield _Section(
        "Generalized Ackermann law",
        "The angle at which a wheel at each point does not slip.",
        list(zip(laws, outputs[moving:], strict=True)),
    )
    yield _Section(
        "Rearward amplification",
        "Each unit's yaw rate over the tractor's. It has a pole where the tractor runs straight.",
        [(sp.Symbol(f"RWA_1_{i}"), f / drift[2]) for i, f in enumerate(drift[3:], 2)],
    )


def _rounded(expression: sp.Expr) -> sp.Expr:
    fractions = (part for part in expression.atoms(sp.Rational, sp.Float) if not part.is_Integer)
    return expression.xreplace({number: sp.Float(number, 6) for number in fractions})


def _latex(part: sp.Basic | str) -> str:
    if isinstance(part, str):
        return rf"\texttt{{{_escaped(part)}}}"
    if isinstance(part, sp.Tuple):
        return "(" + r",\allowbreak ".join(map(_latex, part)) + ")"
    return str(sp.latex(part, symbol_names={s: _symbol(s.name) for s in part.free_symbols}))


def _symbol(name: str) -> str:
    """c_theta_1_2 is c with the subscript theta, which has the subscript 1,2."""
    head, _, tail = name.partition("_")
    greek = head in ("psi", "theta", "omega", "Omega", "alpha", "beta", "delta", "mu")
    letter = f"\\{head}" if greek else head if len(head) == 1 else rf"\mathit{{{head}}}"
    if not tail:
        return letter
    return f"{letter}_{{{tail.replace('_', ',') if tail[0].isdigit() else _symbol(tail)}}}"


def _escaped(text: str) -> str:
    """For our own sentences, validated names and `Subject.title`."""
    return re.sub(r"([_&%#$])", r"\\\1", text)
