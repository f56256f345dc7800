"""The base of every validated record, and the number types that they share."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, StringConstraints

from testbed.exceptions import suggest

# Far above any real power, energy or price, and far below what overflows a solver or float32.
LARGEST = 1e9
# Well above real use. Past these a file is refused before any work is done on it.
MOST_REGIONS, MOST_RESOURCES = 100, 20_000
MOST_SLOTS, MOST_UNIT_SLOTS = 40_000, 10_000_000  # a year of quarter-hours has 35,136 slots
MOST_DISPATCHED_SLOTS, MOST_DISPATCHED_UNIT_SLOTS = 10_000, 5_000_000


def _refuse_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return value


Number = Annotated[float, Field(ge=-LARGEST, le=LARGEST), BeforeValidator(_refuse_boolean)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Fraction = Annotated[Number, Field(ge=0, le=1)]
Count = Annotated[int, Field(ge=0), BeforeValidator(_refuse_boolean)]
Name = Annotated[
    str,
    StringConstraints(strip_whitespace=True, min_length=1, max_length=200, pattern=r"^[^\x00]*$"),
]


class Record(BaseModel):
    """Frozen, finite, and strict about keys."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        use_attribute_docstrings=True,
        protected_namespaces=(),
    )


def repeated_names(key: str, names: Iterable[str]) -> Iterator[str]:
    """Describe each name that is used more than once."""
    for name, count in Counter(names).items():
        if count > 1:
            yield f"{key}: the name '{name}' is used {count} times. Names must differ"


def unknown_name(key: str, name: str | None, known: Iterable[str]) -> Iterator[str]:
    """Describe a reference to something that is not defined."""
    choices = list(known)
    if name is not None and name not in choices:
        yield f"{key} is '{name}', which is not defined. {suggest(name, choices)}"
