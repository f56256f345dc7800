"""Verdicts on random systems, against a judge that is written from the manual alone."""
