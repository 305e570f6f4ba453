"""Ranges that the command line needs before numpy is loaded."""

TOP_SPEED = 70.0  # m/s; also where the search for a critical speed ends
LOW_DAMPING = 0.15  # the damping ratio below which sway is warned of
