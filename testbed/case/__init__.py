"""Typed, frozen descriptions of a system, its day and its schedule."""
