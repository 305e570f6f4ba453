"""The derived model's matrices, written out."""

import sympy as sp


def kernel_matrix(kernel):
    """J in full, without intermediates. For short chains only."""
    rates = sp.Matrix(kernel.program(kernel.rates).expanded())
    zero = dict.fromkeys(kernel.chain.control, sp.S.Zero)
    return sp.Matrix.hstack(*(rates.xreplace({**zero, u: sp.S.One}) for u in zero))
