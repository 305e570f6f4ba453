"""The linear-quadratic regulator, for the search, the plan's inputs and the follower."""

import numpy as np

from ntrailer_ros.common.arrays import Array


def lqr_gains(a: Array, b: Array, q: Array, r: Array, terminal: Array) -> tuple[Array, Array]:
    """The time-varying LQR for x' = a x + b u, with the costs q of x, r of u, and `terminal`.

    `a` and `b` have a row for each step, which may be a batch. Returns each step's gains of
    u = -gains x, and the cost-to-go before the first.
    """
    q, r = np.broadcast_to(q, a.shape), np.broadcast_to(r, (len(a), *r.shape[-2:]))
    cost, gains = terminal, np.empty(b.swapaxes(-1, -2).shape)
    for step in reversed(range(len(a))):
        weighted = b[step].swapaxes(-1, -2) @ cost
        gains[step] = gain = np.linalg.solve(r[step] + weighted @ b[step], weighted @ a[step])
        closed = a[step] - b[step] @ gain
        cost = closed.swapaxes(-1, -2) @ cost @ closed + gain.swapaxes(-1, -2) @ r[step] @ gain
        cost += q[step]
    return gains, cost
