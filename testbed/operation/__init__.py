"""The physical state that a schedule gives each slot, and what each loss leaves of it."""
