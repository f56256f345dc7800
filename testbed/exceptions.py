"""The errors that a user can cause, and so can fix."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches

_LISTED_CHOICES = 12


class InputError(ValueError):
    """A file, setting or argument is wrong. The message names it and says what would be right."""

    def __init__(self, message: str, problems: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.problems = list(problems or [message])  # one by one, where the message joins several


class NoScheduleError(RuntimeError):
    """No feasible or secure schedule was found. The message names where, and the shortfall."""


def suggest(found: str, choices: Iterable[str]) -> str:
    """Finish a message about an unknown name with the nearest choice, or with the choices."""
    by_folded = {choice.casefold(): choice for choice in choices}
    if close := get_close_matches(found.casefold(), by_folded, n=1):
        return f"Did you mean '{by_folded[close[0]]}'?"
    if not by_folded:
        return "There are none to choose from"
    more = ", ..." if len(by_folded) > _LISTED_CHOICES else ""
    return f"Choose from: {', '.join(list(by_folded.values())[:_LISTED_CHOICES])}{more}"


def require_within(name: str, value: float | None, least: float, most: float) -> None:
    """Check an argument, if it is given."""
    if value is not None and not least <= value <= most:
        raise InputError(f"{name} is {value}, but should be from {least:,} to {most:,}")


def require_at_most(source: object, count: int, most: int, what: str, advice: str = "") -> None:
    """Check the size of an input."""
    if count > most:
        message = f"{source} has {count:,} {what}, above the limit of {most:,}"
        raise InputError(f"{message}. {advice}" if advice else message)


def some_of(names: Iterable[str], most: int = 4) -> str:
    """The first few, and how many more there are."""
    names = list(names)
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if names[most:] else "")
