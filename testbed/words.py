"""Numbers in sentences."""


def counted(number: int, noun: str) -> str:
    """Such as "1 store" or "2,000 events"."""
    return f"{number:,} {noun}{'s' * (number != 1)}"
