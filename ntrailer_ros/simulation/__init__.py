"""Inputs over time to states over time."""
