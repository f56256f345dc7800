"""Probabilities and bounds against brute force."""
