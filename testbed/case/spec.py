"""What a case's file says."""

from typing import Literal

from pydantic import Field

from testbed.case import settings
from testbed.case.base import Name, Record
from testbed.case.equipment import (
    DemandResponse,
    Embedded,
    Interconnector,
    Offer,
    Plant,
    Region,
    Resource,
    Storage,
    Tie,
    Unit,
    Windings,
    as_unit,
)
from testbed.case.resources import KINDS
from testbed.case.responses import Response
from testbed.case.rules import Rule

COLLAPSE_SHARE = 0.05  # of nominal frequency; about where machines trip

LISTS: tuple[str, ...] = (
    "regions",
    "ties",
    "units",
    "renewables",
    "storage",
    "interconnectors",
    "losses",
)
LISTS += "demand_response", "embedded", "rules"
RESOURCE_LISTS = "units", "interconnectors", "demand_response", "renewables", "storage"


class CaseSpec(Record):
    format_version: Literal[1] = 1
    """Version of the case format."""
    name: Name
    """Shown in reports."""
    description: str = ""
    """Free text."""
    currency: Name | None = None
    """What the costs are in, such as `EUR`. It is only shown; nothing is converted."""
    nominal_hz: Literal[50, 60]
    """Nominal frequency."""
    preset: Name | None = None
    """An operator's limits and products, which hold where the case gives none of its own."""
    day: settings.Day
    contingency: settings.Contingency | None = None
    losses: tuple[settings.ListedLoss, ...] = ()
    rules: tuple[Rule, ...] = ()
    security: settings.Security = settings.Security()
    physics: settings.Physics = settings.Physics()
    network: settings.NetworkFiles | None = None
    uncertainty: settings.Uncertainty = settings.Uncertainty()
    dispatch: settings.Dispatch = settings.Dispatch()
    schedule: settings.ScheduleOptions = settings.ScheduleOptions()
    replay: settings.ReplayOptions = settings.ReplayOptions()
    surrogate: settings.SurrogateOptions = settings.SurrogateOptions()
    responses: dict[Name, Response] = Field(default_factory=dict)
    windings: dict[Name, Windings] = Field(default_factory=dict)
    regions: tuple[Region, ...] = Field(min_length=1)
    ties: tuple[Tie, ...] = ()
    units: tuple[Unit, ...] = Field(min_length=1)
    renewables: tuple[Plant, ...] = ()
    storage: tuple[Storage, ...] = ()
    interconnectors: tuple[Interconnector, ...] = ()
    demand_response: tuple[DemandResponse, ...] = ()
    embedded: tuple[Embedded, ...] = ()

    @property
    def collapse_hz(self) -> float:
        """A deeper fall is a collapse."""
        return COLLAPSE_SHARE * self.nominal_hz

    @property
    def buys_reserve(self) -> bool:
        """Whether anything asks the dispatcher for primary reserve."""
        return self.dispatch.security != "none" or any(r.min_reserve_fraction for r in self.rules)

    @property
    def line_limits(self) -> str:
        return self.network.line_limits if self.network else "none"

    @property
    def uses_network(self) -> bool:
        """For the frequency's physics."""
        return self.network is not None and self.physics.ties != "stated"

    @property
    def resources(self) -> tuple[Resource, ...]:
        """In the order that arrays over resources use."""
        return sum((getattr(self, kind.members) for kind in KINDS.values()), ())

    @property
    def fleet(self) -> tuple[Unit, ...]:
        """Units, interconnectors and demand response, in the order that arrays over units use."""
        others = self.interconnectors + self.demand_response
        return (*self.units, *map(as_unit, others)) if others else self.units

    @property
    def products(self) -> list[tuple[int, Resource | Offer]]:
        """Each resource's own response, and then all further offers; each with its resource."""
        resources = list(enumerate(self.resources))
        return [*resources, *((index, o) for index, r in resources for o in r.offers)]

    def follows_droop(self, response: Response | None) -> bool:
        """Whether a unit with it responds whatever was bought. A curve or block is a contract."""
        is_contract = response and (response.curve or response.trigger)
        return self.physics.governors == "fixed-droop" and not is_contract

    @property
    def design_loss(self) -> settings.Contingency:
        """The contingency; of no size if there is none."""
        return self.contingency or settings.Contingency(region=self.regions[0].name, size_mw=0)

    @property
    def single_trips(self) -> list[str]:
        """The resources and ties that `n-1` trips one by one."""
        if self.security.losses != "n-1":
            return []
        infeeds = self.units + self.interconnectors
        by_default: list[tuple[Resource, bool]] = [
            *((it, True) for it in infeeds if it.name != self.design_loss.unit),
            *((it, False) for it in (*self.demand_response, *self.renewables, *self.storage)),
        ]
        links = [(tie, not tie.couples) for tie in self.ties]
        each: list[tuple[Resource | Tie, bool]] = [*by_default, *links]
        return [
            it.name
            for it, usual in each
            if (usual if it.credible_loss is None else it.credible_loss)
        ]
