"""What the incidents in force add up to."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from testbed.arrays import Floats
from testbed.case import script
from testbed.case.model import Case
from testbed.dynamics.batch import Switch


@dataclass(eq=False)
class IncidentEffects:
    """Each fraction is the share that is left."""

    in_service: Floats  # [resource]
    reserve_fraction: Floats  # [resource]
    tie_fraction: Floats  # [tie]
    extra_load_mw: Floats  # [region]
    error_scale: Floats  # [region]
    contingency_region: int
    contingency_size_mw: float
    contingency_scripted: bool
    later_losses: list[tuple[Switch, float]]

    @property
    def contingency_mw(self) -> Floats:
        """[region]"""
        return self.contingency_size_mw * np.eye(len(self.error_scale))[self.contingency_region]

    def differs_from(self, other: "IncidentEffects") -> bool:
        """In anything that a dispatcher would plan for."""
        mine, others = (
            np.concatenate([c.equipment(), c.error_scale, c.contingency_mw]) for c in (self, other)
        )
        return not np.array_equal(mine, others)

    def equipment(self) -> Floats:
        """All that bears on the operating point, as one array to compare."""
        return np.concatenate(
            [self.in_service, self.reserve_fraction, self.tie_fraction, self.extra_load_mw]
        )


def share_left(after: Floats, before: Floats) -> Floats:
    return np.divide(after, before, out=np.ones_like(after), where=before > 0)


def incident_effects(case: Case, incidents: Iterable[script.Incident] = ()) -> IncidentEffects:
    """Apply incidents in the order in which they began."""
    spec, regions = case.spec, len(case.region_names)
    found = IncidentEffects(
        in_service=np.ones(len(spec.resources)),
        reserve_fraction=np.ones(len(spec.resources)),
        tie_fraction=np.ones(len(spec.ties)),
        extra_load_mw=np.zeros(regions),
        error_scale=np.ones(regions),
        contingency_region=case.contingency_region,
        contingency_size_mw=case.contingency_mw.sum(),
        contingency_scripted=False,
        later_losses=[],
    )
    for incident in incidents:
        _apply(found, incident, case)
    return found


def _apply(found: IncidentEffects, incident: script.Incident, case: Case) -> None:
    spec, regions = case.spec, case.region_names
    match incident:
        case (
            script.TripUnit(unit=name)
            | script.RestoreUnit(unit=name)
            | script.RemoveStorage(storage=name)
        ):
            index = [resource.name for resource in spec.resources].index(name)
            found.in_service[index] = isinstance(incident, script.RestoreUnit)
        case script.TripTie(tie=name):
            left = incident.remaining_fraction if isinstance(incident, script.DerateTie) else 0.0
            found.tie_fraction[script.tie_indices(case)[name]] *= left
        case script.StepLoad():
            found.extra_load_mw[regions.index(incident.region)] += incident.size_mw
        case script.DropWind():
            plants = case.by_kind(found.in_service).plants
            plants[script.struck_plants(incident, case)] *= 1 - incident.lost_fraction
        case script.ScaleErrors():
            found.error_scale[[incident.region in (None, name) for name in regions]] *= (
                incident.factor
            )
        case script.RemoveReserve():
            found.reserve_fraction[script.struck_resources(incident, case)] *= (
                1 - incident.lost_fraction
            )
        case script.SetContingency():
            found.contingency_scripted = True
            if incident.region:
                found.contingency_region = regions.index(incident.region)
            if incident.size_mw is not None:
                found.contingency_size_mw = incident.size_mw
        case script.SecondLoss():
            switch = Switch(regions.index(incident.region), incident.after_s)
            found.later_losses.append((switch, incident.size_mw))
