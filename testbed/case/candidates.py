"""What could be built or bought, and each as an entry of a case."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from testbed.case.base import Count, Fraction, Name, NonNegative, Positive, Record

MOST_CANDIDATES = 100

# For each kind, the keys that it needs and the further ones that it takes.
_KEYS = {
    "battery": (
        ("energy_mwh",),
        (
            "response",
            "inertia_s",
            "droop_fraction",
            "reserve_cost_per_mwh",
            "discharge_cost_per_mwh",
        ),
    ),
    "condenser": (("inertia_s",), ("no_load_cost_per_h", "start_cost")),
    "reserve": (("response",), ("droop_fraction", "reserve_cost_per_mwh")),
}
_OF_ALL = {"name", "kind", "region", "size_mw", "cost_per_year"}


class Candidate(Record):
    name: Name
    """Rows of one name are alternatives, of which at most one is built."""
    kind: Literal["battery", "condenser", "reserve"]
    """`reserve` is a contract, which gives no energy."""
    region: Name
    """Where it would be connected."""
    size_mw: Positive
    """Its power; for a condenser, its rating in MVA."""
    cost_per_year: NonNegative
    """Its annuity and other fixed costs, in the case's currency."""
    bus: Count | None = None
    """Its bus, if the case has a network."""
    energy_mwh: Positive | None = None
    """A battery's store, which starts half full."""
    response: Name | None = None
    """The case's product that a battery or contract holds. A battery without one holds none."""
    inertia_s: NonNegative | None = None
    """A condenser's inertia constant, or a battery's synthetic one."""
    droop_fraction: Annotated[Fraction, Field(gt=0)] | None = None
    """As for any resource."""
    reserve_cost_per_mwh: NonNegative | None = None
    """Paid for each MW held for an hour."""
    discharge_cost_per_mwh: NonNegative | None = None
    """A battery's wear."""
    no_load_cost_per_h: NonNegative | None = None
    """What a condenser costs while it runs."""
    start_cost: NonNegative | None = None
    """Of a condenser."""

    @model_validator(mode="after")
    def _has_the_keys_of_its_kind(self) -> Self:
        needed, further = _KEYS[self.kind]
        if missing := [key for key in needed if getattr(self, key) is None]:
            raise ValueError(f"the kind {self.kind} needs {missing[0]}")
        given = self.model_dump(exclude=_OF_ALL | {"bus", *needed, *further})
        if odd := [key for key, value in given.items() if value]:
            raise ValueError(f"the kind {self.kind} takes no {odd[0]}. Leave that cell empty")
        return self

    def as_entry(self, name: str) -> tuple[str, dict[str, Any]]:
        """The case's list that it joins, and its keys there."""
        entry = self.model_dump(include={"region", "bus", *sum(_KEYS[self.kind], ())})
        entry = {"name": name} | {key: it for key, it in entry.items() if it is not None}
        if self.kind == "battery":
            half_mwh = entry["energy_mwh"] / 2
            return "storage", entry | {"power_mw": self.size_mw, "initial_energy_mwh": half_mwh}
        if self.kind == "condenser":
            return "units", entry | {"max_output_mw": 0, "rating_mva": self.size_mw}
        return "demand_response", entry | {"max_reserve_mw": self.size_mw}


class Candidates(Record):
    candidates: tuple[Candidate, ...] = Field(min_length=1)
