"""A range of dates: its days in blocks, their folder, and the whole as one result."""
