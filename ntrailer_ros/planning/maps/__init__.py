"""Occupancy grids, their files, and exact collision tests."""
