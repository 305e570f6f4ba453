"""Trucks moved by forces in three dimensions. It uses neither of the package's models."""
