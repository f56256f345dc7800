"""Fit a few constants of a case to measured events, and judge the fit."""
