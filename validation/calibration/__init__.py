"""Calibration against constants that are known."""
