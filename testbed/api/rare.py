"""Estimate very small probabilities under a stored schedule."""

import numpy as np

from testbed.api.stored import with_settings
from testbed.campaign.rare import RareEvent, SlotProbe, importance_sample
from testbed.case.base import unknown_name
from testbed.case.model import Case
from testbed.dynamics.system import System
from testbed.errors import InputError, require_within
from testbed.files import PathLike
from testbed.readers.overrides import Settings
from testbed.record.reading import open_run
from testbed.replay.days import Days
from testbed.replay.state import undisturbed_course
from testbed.uncertainty.streams import Purpose, bits


def _steps(case: Case) -> tuple[object, ...]:
    """The settings that a stored slot has built in."""
    return case.spec.contingency, case.spec.security.model_margin_fraction


def estimate_rare_event(
    run: PathLike,
    slot: int,
    *,
    region: str | None = None,
    simulations: int = 20_000,
    seed: int = 0,
    settings: Settings | None = None,
) -> RareEvent:
    """Estimate a small violation probability in one slot, by importance sampling.

    Set a deeper limit through `settings`, such as `{"security.nadir_limit_hz": 0.8}`. Without a
    `region`, a violation in any counts. A what-if run's slot is taken as the script left it.
    """
    require_within("simulations", simulations, 1000, 2_000_000)
    with open_run(run) as file:
        study = with_settings(file.study, settings)
        case = study.case
        require_within("the slot", slot, 0, case.slots - 1)
        days = file.days if file.samples else Days(seed=seed)
        if "script" not in file.blobs:
            setup = undisturbed_course(case, study.plan.schedule).setups[slot]
        elif _steps(case) == _steps(file.case):
            setup = file.setups[slot]
        else:
            raise InputError(
                f"{run} is a what-if replay: change its contingency or margin in `replay`"
            )
    if problem := next(unknown_name("the region", region, case.region_names), None):
        raise InputError(problem)
    if days.measured:
        raise InputError(
            f"{run} replayed measured days, which have no model to sample rare events from"
        )
    errors, limits = days.errors or study.errors, case.spec.security
    draw = np.random.Generator(bits(seed, Purpose.RARE_EVENTS))
    index = None if region is None else case.region_names.index(region)
    probe = SlotProbe(System(case), setup, errors, days.error_scale, slot, index, draw)
    risk = (1 - limits.confidence) / 2
    estimate, plain = importance_sample(probe, len(errors.model.regions), simulations, risk, draw)
    return RareEvent(
        slot=slot,
        region=region,
        nadir_limit_hz=limits.nadir_limit_hz,
        rocof_limit_hz_per_s=limits.rocof_limit_hz_per_s,
        probability=estimate,
        simulations=simulations,
        plain_simulations=plain,
    )
