"""Steering a vehicle along a path that is given."""
