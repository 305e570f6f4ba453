"""A tractor and semi-trailer moved by forces. It uses none of the package's kinematics."""
