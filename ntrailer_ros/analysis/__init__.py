"""Figures from a run: rearward amplification, offtracking, swept path and calibration."""
