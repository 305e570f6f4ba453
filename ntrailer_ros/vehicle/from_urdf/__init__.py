"""A robot's URDF as a vehicle.

`source` gives the XML, `links` places everything, `wheels` finds those, and `chain` splits the
links into `parts`. `axles`, `steering` and `geometry` measure each part for the `description`.
"""
