"""An operator's standing rules: plain limits on a schedule, which need no simulation."""

from collections.abc import Iterator
from typing import Self

from pydantic import model_validator

from testbed.case.base import Count, Fraction, Name, Positive, Record, unknown_name
from testbed.case.settings import Texts

_KINDS = "min_inertia_mws", "min_units", "max_non_synchronous_fraction", "min_reserve_fraction"


class Rule(Record):
    name: Name
    """Unique among rules."""
    regions: Texts = ()
    """The regions that it holds in, taken together; all if empty."""
    min_inertia_mws: Positive | None = None
    """Least kinetic energy of the units and pumped hydro that run. Give one of these four."""
    min_units: Count | None = None
    """Least number of units online."""
    max_non_synchronous_fraction: Fraction | None = None
    """Most that converters feed in, as a share of load, charging and DC export."""
    min_reserve_fraction: Positive | None = None
    """Least upward reserve that each credible loss leaves, as a share of its size."""
    units: Texts = ()
    """The group that `min_units` counts; if empty, all units of its regions."""

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        if sum(getattr(self, kind) is not None for kind in _KINDS) != 1:
            raise ValueError(f"give exactly one of {', '.join(_KINDS[:-1])} and {_KINDS[-1]}")
        if self.units and (self.min_units is None or self.regions):
            raise ValueError("units is the group of min_units, and stands in place of regions")
        return self

    @property
    def unit(self) -> str:
        """In which a breach is measured."""
        return "MW s" if self.min_inertia_mws else "MW" if self.min_units is None else "units"

    def covers(self, region: str) -> bool:
        return not self.regions or region in self.regions

    def problems(self, key: str, regions: list[str], homes: dict[str, str]) -> Iterator[str]:
        """`homes` gives each unit's region."""
        for name in self.regions:
            yield from unknown_name(f"an entry of {key}.regions", name, regions)
        for name in self.units:
            yield from unknown_name(f"an entry of {key}.units", name, homes)
        size = len(set(self.units)) or sum(map(self.covers, homes.values()))
        if (self.min_units or 0) > size:
            yield f"{key}.min_units is {self.min_units}, but its group has only {size}"
