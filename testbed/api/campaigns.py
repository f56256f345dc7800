"""Validate a stored schedule on many days."""

import logging

from testbed.analysis.verdict import Verdict, verdict_of
from testbed.api.errors import case_errors
from testbed.api.stored import with_settings
from testbed.campaign.running import Execution, conduct
from testbed.errors import InputError, require_within
from testbed.files import PathLike, Paths, check_output
from testbed.readers.history import read_history
from testbed.readers.overrides import Settings
from testbed.record.reading import open_run
from testbed.replay.batches import MOST_DAYS, days_per_batch
from testbed.replay.days import Days
from testbed.replay.study import Study
from testbed.uncertainty.measured import measured_days
from testbed.uncertainty.sampling import map_regions
from testbed.uncertainty.streams import LARGEST_SEED, check_seed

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
