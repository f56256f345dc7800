"""Replay a run's days again, with scripted events."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from testbed.analysis.tables import write_csv
from testbed.analysis.verdict import Verdict
from testbed.campaign.stored import same_days
from testbed.case.script import Script
from testbed.exceptions import InputError
from testbed.files import PathLike, check_output
from testbed.logs import warns_once
from testbed.readers.case.overrides import Settings
from testbed.readers.case.script import locate_script, read_script
from testbed.replay.loop import Process, Replay
from testbed.workflows.replaying import replay_into
from testbed.workflows.sweep import Sweep, sweep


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

    `samples` takes the first so many days. Each of `processes` is called with the `Replay`, and
    returns a SimPy generator; all days then run as one batch, so that it sees them all.
    """
    path = check_output(out, run, script and locate_script(script))
    dispatched, days, samples = same_days(run, samples, settings)
    parsed = Script() if script is None else read_script(script, dispatched.case)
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
    found = sweep(dispatched, days, samples, script, vary)
    if out is not None:
        write_csv(out, [row.values | row.model_dump(exclude={"values"}) for row in found.rows])
    return found
