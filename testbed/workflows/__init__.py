"""Whole jobs: a day, a range of dates, a repair, prices and what-ifs."""
