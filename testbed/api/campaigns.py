"""Validate a stored schedule on many days, or on very rare events."""

import logging

import numpy as np

from testbed.analysis.verdict import Verdict, verdict_of
from testbed.api.errors import case_errors
from testbed.api.stored import with_settings
from testbed.campaign.rare import RareEvent, SlotProbe, importance_sample
from testbed.campaign.running import Execution, conduct
from testbed.case.base import unknown_name
from testbed.case.model import Case
from testbed.dynamics.system import System
from testbed.errors import InputError, require_within
from testbed.files import PathLike, Paths, check_output
from testbed.readers.history import read_history
from testbed.readers.overrides import Settings
from testbed.record.reading import open_run
from testbed.replay.batches import MOST_DAYS, days_per_batch
from testbed.replay.days import Days
from testbed.replay.state import undisturbed_course
from testbed.replay.study import Study
from testbed.uncertainty.measured import measured_days
from testbed.uncertainty.sampling import map_regions
from testbed.uncertainty.streams import LARGEST_SEED, Purpose, bits, check_seed

log = logging.getLogger(__name__)

_MOST_WORKERS = 256
_LARGEST_ERROR_SCALE = 100


def run_campaign(
    run: PathLike,
    out: PathLike,
    *,
    samples: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    batch_size: int | None = None,
    width: float | None = None,
    error_scale: float = 1.0,
    errors: Paths | None = None,
    measured: Paths | None = None,
    settings: Settings | None = None,
) -> Verdict:
    """Replay the schedule in `run` against `samples` fresh days, log them to `out`, and judge them.

    `workers` starts Dask processes on this machine; `scheduler` joins a cluster. `width` stops as
    soon as every interval on a violation probability is that narrow. The truth can differ from the
    dispatcher's: scaled by `error_scale`, fitted to the history `errors`, or the days of the
    history `measured` as they happened. The same call resumes a campaign that was cut short.
    """
    path = check_output(out, run, errors, measured)
    for first, second, both in (
        ("workers", "scheduler", workers and scheduler),
        ("errors", "measured", errors and measured),
    ):
        if both:
            raise InputError(f"give only one of {first} and {second}")
    require_within("samples", samples, 1, MOST_DAYS)
    require_within("workers", workers, 1, _MOST_WORKERS)
    require_within("the batch size", batch_size, 1, MOST_DAYS)
    require_within("the width", width, 1e-9, 1)
    require_within("the error scale", error_scale, 0, _LARGEST_ERROR_SCALE)
    with open_run(run) as file:
        study = with_settings(file.study, settings, ("uncertainty",) if errors or measured else ())
        used_seed = file.days.seed if file.samples else study.dispatch_seed
        if "script" in file.blobs:
            log.warning(
                "the campaign replays the day-ahead schedule of %s, without its script", run
            )
    seed = (used_seed + 1) % (LARGEST_SEED + 1) if seed is None else seed
    check_seed(seed)
    days = _truth(study, seed, error_scale, errors, measured)
    if days.measured:
        available = len(days.measured.dates)
        if samples and samples > available:
            log.warning("the history holds %d complete days, so only those are replayed", available)
        samples = min(samples or available, available)
    samples = samples or study.case.spec.replay.samples
    execution = Execution(batch_size or days_per_batch(study.case, samples), workers, scheduler)
    conduct(path, study, days, samples, width, execution)
    return verdict_of(path)


def _truth(
    study: Study, seed: int, scale: float, errors: Paths | None, measured: Paths | None
) -> Days:
    case, days = study.case, Days(seed=seed, error_scale=scale)
    if errors:
        return days.model_copy(update={"errors": case_errors(case, errors)})
    if measured:
        history = read_history(measured, case.spec.uncertainty)
        return days.model_copy(
            update={"measured": measured_days(case, history, map_regions(case.spec, history))}
        )
    return days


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
