"""Numbers and verdicts as a reader sees them."""


def counted(number: int, noun: str) -> str:
    """Such as "1 store" or "2,000 events"."""
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"


def label_of(answer: str) -> str:
    """The third answer is stored as "too few samples to tell", whatever its cause."""
    return answer if answer in ("secure", "not secure") else "Undecided"
