"""Checking another planner's path."""
