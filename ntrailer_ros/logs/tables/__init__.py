"""Logs in rows and columns."""
