"""Replay a run's days again with scripted events: once, or for every combination of values."""

import tempfile
from collections.abc import Callable, Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from testbed.analysis.scripted import NOTHING_TO_SCALE
from testbed.analysis.tables import write_csv
from testbed.analysis.verdict import Verdict
from testbed.campaign.stored import same_days
from testbed.case.base import Record
from testbed.case.model import Case
from testbed.case.results import Result
from testbed.case.script import Script
from testbed.exceptions import InputError
from testbed.files import PathLike, check_output
from testbed.logs import logger, warns_once
from testbed.readers.case.overrides import Settings, apply_settings
from testbed.readers.case.script import locate_script, read_script, script_of
from testbed.record.reading import open_run
from testbed.replay.loop import Process, Replay
from testbed.workflows.replaying import replay_into

log = logger(__name__)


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
    tested_loss: str = ""
    collapse_events: int = 0
    worst_time: str = ""  # at which the worst slot starts
    worst_label: str = ""  # that slot as people read it, with its date in a run of several days
    undecided_because: str | None = None
    plain_margin: float | None = None  # the least share of a limit that plain N-1 leaves


class Sweep(Result):
    """A row for each combination of a script's values."""

    rows: tuple[SweepRow, ...]
    exact: bool = False  # nothing is random, so each CVaR is the value itself
    notes: tuple[str, ...] = ()


@warns_once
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

    `script` may also be a what-if's run file, whose script is taken. Without one, this gives a
    summary's full log. `samples` takes the first so many days. Each of `processes` is called with
    the `Replay`, and returns a SimPy generator; all days then run as one batch, so that it sees
    them all.
    """
    path = check_output(out, run, script and locate_script(script))
    dispatched, days, samples = same_days(run, samples, settings)
    parsed = Script() if processes else None
    if script is not None:
        parsed = _script(script, dispatched.case, {})
    return replay_into(path, dispatched, days, samples, parsed, processes)


@warns_once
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
    dispatched, days, samples = same_days(run, samples, settings)
    combinations = [dict(zip(vary, values, strict=True)) for values in product(*vary.values())]
    scripts = [_script(script, dispatched.case, changes) for changes in combinations]
    rows, notes = [], set[str]()
    with tempfile.TemporaryDirectory() as folder:
        for changes, parsed in zip(combinations, scripts, strict=True):
            log.info("%s", ", ".join(f"{key} = {value}" for key, value in changes.items()))
            verdict = replay_into(Path(folder, "run.nc"), dispatched, days, samples, parsed)
            rows.append(_row(changes, verdict))
            notes |= {NOTHING_TO_SCALE} & {*verdict.notes}
    if out is not None:
        write_csv(out, [row.values | row.model_dump(exclude={"values"}) for row in rows])
    return Sweep(
        rows=tuple(rows),
        exact=days.are_certain(dispatched),
        notes=tuple(notes),
    )


def _script(source: PathLike, case: Case, changes: Settings) -> Script:
    """A TOML file, a bundled script, or the script that a what-if's run file holds."""
    if not _is_a_run_file(Path(source)):
        return read_script(source, case, changes)
    with open_run(source) as file:
        if not file.is_what_if:
            raise InputError(f"{source} is no what-if, so it holds no script")
        document = file.script
    apply_settings(document, changes)
    return script_of(document, case, Path(source))


def _is_a_run_file(path: Path) -> bool:
    """By HDF5's signature, since it may have any name."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(4) == b"\x89HDF"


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
        tested_loss=verdict.tested,
        collapse_events=verdict.collapse_events,
        worst_time=worst.time,
        worst_label=verdict.slot_label(worst.slot),
        undecided_because=verdict.undecided_because,
        plain_margin=verdict.plain_margin,
    )
