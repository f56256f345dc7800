"""Validate a stored schedule on many days, or by importance sampling."""

from testbed.analysis.judging import verdict_of
from testbed.analysis.verdict import Verdict
from testbed.campaign.cluster import check_workers
from testbed.campaign.rare import RareEvent, estimate_in_slot
from testbed.campaign.running import Execution, conduct
from testbed.campaign.stored import fresh_days
from testbed.exceptions import InputError, require_within
from testbed.files import PathLike, Paths, as_paths, check_output
from testbed.logs import warns_once
from testbed.readers.case.overrides import Settings
from testbed.record.reading import open_run
from testbed.replay.batches import MOST_DAYS, days_per_batch, require_few_enough
from testbed.workflows.replaying import replay_into

_LARGEST_ERROR_SCALE = 100


@warns_once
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
    errors, measured = as_paths(errors), as_paths(measured)
    path = check_output(out, run, errors, measured)
    check_workers(workers, scheduler)
    if errors and measured:
        raise InputError("give only one of errors and measured")
    require_within("samples", samples, 1, MOST_DAYS)
    require_within("the batch size", batch_size, 1, MOST_DAYS)
    require_within("the width", width, 1e-9, 1)
    require_within("the error scale", error_scale, 0, _LARGEST_ERROR_SCALE)
    dispatched, days, samples = fresh_days(
        run, samples, seed, error_scale, errors, measured, settings
    )
    if days.are_certain(dispatched):  # one day shows all, which is no work for a cluster
        return replay_into(path, dispatched, days, 1)
    require_few_enough(dispatched.case, samples)
    execution = Execution(
        batch_size or days_per_batch(dispatched.case, samples), workers, scheduler
    )
    conduct(path, dispatched, days, samples, width, execution)
    return verdict_of(path)


@warns_once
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
    `region`, a violation in any counts. A what-if run's slot is taken as the script left it. Where
    nothing is random, the probability is exactly 0 or 1.
    """
    require_within("simulations", simulations, 1000, 2_000_000)
    with open_run(run) as file:
        return estimate_in_slot(file, slot, region, simulations, seed, settings)
