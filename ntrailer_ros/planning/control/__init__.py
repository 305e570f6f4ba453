"""Driving a route in closed loop."""
