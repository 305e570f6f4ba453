"""Expressions to Python and C; the compiler and its cache."""
