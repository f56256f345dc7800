"""Replay a schedule's days, plain or with scripted events."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from testbed.analysis.day_summary import summary_of
from testbed.analysis.judging import verdict_of
from testbed.analysis.verdict import Verdict
from testbed.case.script import Script
from testbed.files import PathLike
from testbed.logs import logger
from testbed.record.reading import RunFile, open_run
from testbed.record.writing import write_run
from testbed.replay.batches import days_per_batch, replay_in_turn
from testbed.replay.days import SampledDays
from testbed.replay.dispatched import DispatchedCase
from testbed.replay.loop import Process, Replay, WhatIf

log = logger(__name__)


def replay_into(
    out: Path,
    dispatched: DispatchedCase,
    days: SampledDays,
    samples: int,
    script: Script | None = None,
    processes: Sequence[Callable[[Replay], Process]] = (),
) -> Verdict:
    """Replay some days in this process, log them to `out`, and judge them."""
    planner = None
    if script and script.redispatch:
        from testbed.dispatch.intraday import IntradayPlanner

        if own := dispatched.provenance.constraints:
            log.warning(
                "the re-dispatch lacks your constraints, which no file stores: %s", ", ".join(own)
            )
        planner = IntradayPlanner(dispatched.case, dispatched.errors, dispatched.dispatch_seed)
    size = samples if processes else days_per_batch(dispatched.case, samples)
    results = replay_in_turn(
        dispatched, days, samples, size, WhatIf(script or Script(), processes, planner)
    )
    write_run(out, dispatched, days, results, script=script)
    return verdict_of(out)


@contextmanager
def open_replayed(run: PathLike) -> Iterator[RunFile]:
    """A run with its sampled days. Those of a summary are replayed again, into a scratch file."""
    with open_run(run) as file:
        file.require_a_replay()
        if not file.is_summary:
            yield file
            return
        stored = summary_of(file).verdict
    log.info("%s is a summary, so its days are replayed", file.path)
    with TemporaryDirectory() as folder:
        full = Path(folder, file.path.name)
        if replay_into(full, file.dispatched, file.days, file.replayed).verdict != stored.verdict:
            log.warning("%s was judged '%s' when it was written", file.path, stored.verdict)
        with open_run(full) as replayed:
            yield replayed
