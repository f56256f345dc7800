"""What is tested, what a violation is, and what evidence makes a verdict."""
