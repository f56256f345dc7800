"""Replay a schedule's days, plain or with scripted events."""

from collections.abc import Callable, Sequence
from pathlib import Path

from testbed.analysis.judging import verdict_of
from testbed.analysis.verdict import Verdict
from testbed.case.script import Script
from testbed.logs import logger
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
