"""Rearward amplification, damping and controllability."""
