"""Replay a run's days again, with scripted events."""

import logging
import tempfile
from collections.abc import Callable, Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from testbed.analysis.tables import write_csv
from testbed.analysis.verdict import Verdict, verdict_of
from testbed.api.stored import with_settings
from testbed.case.base import Record
from testbed.case.script import Script
from testbed.errors import InputError, require_within
from testbed.files import PathLike, check_output
from testbed.readers.overrides import Settings
from testbed.readers.script import locate_script, read_script
from testbed.record.reading import open_run
from testbed.record.writing import write_run
from testbed.replay.batches import MOST_DAYS, days_per_batch, replay_in_turn
from testbed.replay.days import Days
from testbed.replay.loop import Process, Replay, WhatIf
from testbed.replay.study import Study

log = logging.getLogger(__name__)


class SweepRow(Record):
    values: dict[str, Any]
    verdict: str
    insecure_slots: int
    worst_slot: int
    worst_region: str
    violation_probability: float  # in that slot and region
    nadir_cvar_hz: float  # the largest of any slot and region
    rocof_cvar_hz_per_s: float
    unserved_mwh: float
    shedding_events: int


class Sweep(Record):
    rows: tuple[SweepRow, ...]


def replay_script(
    run: PathLike,
    script: PathLike | None,
    out: PathLike,
    *,
    samples: int | None = None,
    processes: Sequence[Callable[[Replay], Process]] = (),
    settings: Settings | None = None,
) -> Verdict:
    """Replay the days of `run` with a script's events, log them to `out`, and judge them.

    `samples` takes the first so many days. Each of `processes` is called with the `Replay`, and
    returns a SimPy generator; all days then run as one batch, so that it sees them all.
    """
    path = check_output(out, run, script and locate_script(script))
    study, days, samples = _same_days(run, samples, settings)
    parsed = Script() if script is None else read_script(script, study.case)
    return _replay(path, study, days, samples, parsed, processes)


def sweep_script(
    run: PathLike,
    script: PathLike,
    vary: Mapping[str, Sequence[Any]],
    out: PathLike | None = None,
    *,
    samples: int | None = None,
    settings: Settings | None = None,
) -> Sweep:
    """Replay a script for every combination of values, and write one CSV table if `out` is given.

    `vary` maps keys of the script, such as `"event.0.size_mw"`, to the values to try.
    """
    if out is not None:
        check_output(out, run, locate_script(script))
    if not vary or not all(map(len, vary.values())):
        raise InputError("a sweep needs a key with values, as in --vary event.0.size_mw=100,200")
    study, days, samples = _same_days(run, samples, settings)
    combinations = [dict(zip(vary, values, strict=True)) for values in product(*vary.values())]
    scripts = [read_script(script, study.case, changes) for changes in combinations]
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for changes, parsed in zip(combinations, scripts, strict=True):
            log.info("%s", ", ".join(f"{key} = {value}" for key, value in changes.items()))
            rows.append(
                _row(changes, _replay(Path(folder, "run.nc"), study, days, samples, parsed, ()))
            )
    if out is not None:
        write_csv(out, [row.values | row.model_dump(exclude={"values"}) for row in rows])
    return Sweep(rows=tuple(rows))


def _same_days(
    run: PathLike, samples: int | None, settings: Settings | None
) -> tuple[Study, Days, int]:
    with open_run(run) as file:
        study = with_settings(file.study, settings, ("dispatch",))
        days = file.days if file.samples else Days(seed=study.dispatch_seed)
        if "script" in file.blobs:
            log.warning(
                "this replay starts from the day-ahead schedule of %s, without its script",
                run,
            )
        require_within(
            "samples", samples, 1, len(days.measured.dates) if days.measured else MOST_DAYS
        )
        return study, days, samples or file.samples or study.case.spec.replay.samples


def _replay(
    out: Path,
    study: Study,
    days: Days,
    samples: int,
    script: Script,
    processes: Sequence[Callable[[Replay], Process]],
) -> Verdict:
    planner = None
    if script.redispatch:
        from testbed.dispatch.intraday import IntradayPlanner

        planner = IntradayPlanner(study.case, study.errors, study.dispatch_seed)
    size = samples if processes else days_per_batch(study.case, samples)
    results = replay_in_turn(study, days, samples, size, WhatIf(script, processes, planner))
    write_run(out, study, days, results, script=script)
    return verdict_of(out)


def _row(values: dict[str, Any], verdict: Verdict) -> SweepRow:
    regions, worst = verdict.regions.values(), verdict.worst_slot
    return SweepRow(
        values={key: np.asarray(value).tolist() for key, value in values.items()},
        verdict=verdict.verdict,
        insecure_slots=len(verdict.insecure_slots),
        worst_slot=worst.slot,
        worst_region=worst.region,
        violation_probability=worst.violation_probability.value,
        nadir_cvar_hz=max(region.nadir_cvar_hz for region in regions),
        rocof_cvar_hz_per_s=max(region.rocof_cvar_hz_per_s for region in regions),
        unserved_mwh=verdict.unserved_mwh,
        shedding_events=verdict.shedding_events,
    )
