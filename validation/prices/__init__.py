"""Prices against a closed form, and against finite differences."""
