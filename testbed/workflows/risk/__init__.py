"""Falls a year: what a schedule tests, the sum over its time, and what that leaves out."""
