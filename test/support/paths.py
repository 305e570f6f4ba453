"""Paths with a known truth, and the forms in which planners and recorders send them."""

import numpy as np

STYLES = ("exact", "no orientations", "sparse", "noisy", "repeated", "with stops", "cell centres")


def driven(model, start, legs):
    """States 0.05 m apart along legs of (signed distance, steering angle)."""
    states = [model.initial_state(*start)[None]]
    for distance, angle in legs:
        controls = np.tile((np.sign(distance), 0.0), (round(abs(distance) / 0.05), 1))
        states.append(model.rollout([*states[-1][-1, :-1], angle], controls, 0.05)[1:])
    return np.vstack(states)


def restyled(states, style):
    """The tractor's poses (k, 3), with NaN for a missing yaw."""
    random, poses = np.random.default_rng(0), states[:, :3].copy()
    if style != "exact":
        poses[:, 2] = np.nan
    if style == "sparse":
        return poses[::20]
    if style == "cell centres":
        return np.round(poses / 0.05) * 0.05
    if style in ("noisy", "repeated", "with stops"):
        poses = poses[::4]
        if style == "with stops":
            poses = poses.repeat(np.where(np.arange(len(poses)) % 50 == 7, 40, 1), axis=0)
        poses[:, :2] += random.normal(0, 0.02, (len(poses), 2))
        if style == "repeated":
            poses = poses.repeat(random.integers(1, 5, len(poses)), axis=0)
    return poses
