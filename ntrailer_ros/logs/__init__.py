"""Bags and CSV, in and out."""
