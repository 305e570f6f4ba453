"""Measurements to states with their uncertainty; calibration; errors against truth."""
