"""The chance of a rare violation in one slot of a stored schedule."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from testbed.arrays import Floats
from testbed.campaign.importance import importance_sample
from testbed.campaign.stored import with_settings
from testbed.case.base import unknown_name
from testbed.case.model import Case
from testbed.case.results import Result
from testbed.dynamics.system import System
from testbed.exceptions import InputError, require_within
from testbed.readers.case.overrides import Settings
from testbed.record.reading import RunFile
from testbed.replay.probing import Probe
from testbed.replay.setup import SlotSetup, slot_errors
from testbed.replay.timeline import as_scheduled
from testbed.security.limits import Limits
from testbed.security.losses import losses_of
from testbed.security.statistics import Estimate
from testbed.uncertainty.model import Draws
from testbed.uncertainty.sampling import CaseErrors, days_from_normals
from testbed.uncertainty.streams import Purpose, bits

_POINTS_PER_CALL = 20_000


class RareEvent(Result):
    """One slot's violation probability, by importance sampling."""

    slot: int
    region: str | None  # None for a violation in any region
    nadir_limit_hz: float
    rocof_limit_hz_per_s: float
    probability: Estimate | None  # None if no draw violated: too rare for the error model to reach
    simulations: int
    plain_simulations: int | None  # what plain sampling would need for an interval as narrow
    zenith_limit_hz: float | None = None
    loss: str | None = None  # the worst one in most of the violations that were drawn
    exact: bool = False  # nothing is random, so the probability is 0 or 1


@dataclass(frozen=True, eq=False)
class SlotProbe:
    """One slot's severity as a function of the scores that drive its errors."""

    system: System
    by_loss: dict[int, SlotSetup]
    errors: CaseErrors
    error_scale: float
    slot: int
    region: int | None
    draw: np.random.Generator
    violations: Counter[int] = field(default_factory=Counter)  # by loss

    def __call__(self, scores: Floats) -> Floats:
        parts = np.array_split(scores, -(-len(scores) // _POINTS_PER_CALL))
        return np.concatenate([self._severity(part) for part in parts])

    def _severity(self, scores: Floats) -> Floats:
        case, model = self.system.case, self.errors.model
        # A whole error has the same distribution whatever came before; a change does not.
        part = case.during(0 if model.innovations else self.slot, self.slot + 1)
        normals = self.draw.standard_normal((len(scores), part.slots + 1, scores.shape[1]))
        normals[:, -1] = scores
        errors = self.errors.model_copy(update={"model": model.without_persistence()})
        days = days_from_normals(part, errors, normals)
        drawn = slot_errors(
            case,
            next(iter(self.by_loss.values())),
            days.error_mw[:, -1],
            days.step_mw[:, -1],
            self.error_scale,
        )
        return self.severity_with(drawn.error_mw, drawn.step_mw)

    def severity_with(self, error_mw: Floats, step_mw: Floats) -> Floats:
        found = Probe(self.system, self.by_loss).worst(Draws(error_mw, step_mw))
        regions = slice(None) if self.region is None else [self.region]
        severity = found.severity[:, regions]
        self.violations.update(found.worst_loss[:, regions][severity > 1].tolist())
        return severity.max(axis=1)


def estimate_in_slot(
    file: RunFile,
    slot: int,
    region: str | None,
    simulations: int,
    seed: int,
    settings: Settings | None,
) -> RareEvent:
    dispatched = with_settings(file.dispatched, settings)
    case = dispatched.case
    require_within("the slot", slot, 0, case.slots - 1)
    days = file.days
    if not file.is_what_if:
        by_loss = as_scheduled(case, dispatched.plan.schedule).by_loss(slot)
    elif _steps(case) == _steps(file.case):
        by_loss = file.by_loss(slot)
    else:
        raise InputError(
            f"{file.path} is a what-if replay: change its losses or margin in `replay`"
        )
    if problem := next(unknown_name("the region", region, case.region_names), None):
        raise InputError(problem)
    if days.measured:
        raise InputError(
            f"{file.path} replayed measured days, which have no model to sample rare events from"
        )
    errors, limits = days.errors or dispatched.errors, Limits.of(case.spec)
    draw = np.random.Generator(bits(seed, Purpose.RARE_EVENTS))
    index = None if region is None else case.region_names.index(region)
    probe = SlotProbe(System(case), by_loss, errors, days.error_scale, slot, index, draw)
    estimate: Estimate | None
    if is_exact := days.are_certain(dispatched):
        no_error_mw = np.zeros((1, len(case.region_names)), np.float32)
        violates = probe.severity_with(no_error_mw, no_error_mw).item() > 1
        estimate, plain, simulations = Estimate.exactly(float(violates)), None, len(by_loss)
    else:
        alpha, scores = (1 - limits.confidence) / 2, len(errors.model.regions)
        estimate, plain = importance_sample(probe, scores, simulations, alpha, draw)
    return RareEvent(
        slot=slot,
        region=region,
        nadir_limit_hz=limits.nadir_hz,
        rocof_limit_hz_per_s=limits.rocof_hz_per_s,
        probability=estimate,
        simulations=simulations,
        plain_simulations=plain,
        zenith_limit_hz=limits.zenith_hz,
        loss=next(
            (losses_of(case).names[loss] for loss, _ in probe.violations.most_common(1)), None
        ),
        exact=is_exact,
    )


def _steps(case: Case) -> tuple[object, ...]:
    """The settings that a stored slot has built in."""
    spec = case.spec
    security = spec.security
    return (
        spec.contingency,
        spec.losses,
        security.losses,
        case.judges_rises,
        security.model_margin_fraction,
        security.prefault_hz,
        case.rocof_limits,
    )
