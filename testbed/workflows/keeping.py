"""Keep a finished dispatch when its replay is cut short."""

import os
import shlex
import subprocess
from itertools import count
from pathlib import Path

from testbed.analysis.verdict import Verdict
from testbed.logs import logger
from testbed.record.writing import write_schedule
from testbed.replay.days import SampledDays
from testbed.replay.dispatched import DispatchedCase
from testbed.replay.timeline import as_scheduled
from testbed.workflows.replaying import replay_into

log = logger(__name__)


def replay_or_keep(
    out: Path, dispatched: DispatchedCase, days: SampledDays, samples: int
) -> Verdict:
    """Replay a schedule that no file holds yet. If that is cut short, store it beside `out`."""
    try:
        return replay_into(out, dispatched, days, samples)
    except (KeyboardInterrupt, SystemExit, OSError, MemoryError):
        log.info("the replay was cut short; storing the schedule")
        kept = _free_name(out)
        try:
            write_schedule(
                kept, dispatched, as_scheduled(dispatched.case, dispatched.plan.schedule)
            )
        except OSError as error:
            log.warning("the schedule could not be kept: %s", error)
        else:
            log.warning("the schedule is kept. To go on: %s", _command(kept, out, days, samples))
        raise


def _free_name(out: Path) -> Path:
    endings = (f"-{number}" if number > 1 else "" for number in count(1))
    names = (out.with_name(f"{out.stem}.schedule{ending}.nc") for ending in endings)
    return next(name for name in names if not name.exists())


def _command(kept: Path, out: Path, days: SampledDays, samples: int) -> str:
    """The one that replays the same days."""
    words = ["testbed", "campaign", kept, "--samples", samples, "--seed", days.seed, "--out", out]
    if days.error_scale != 1:
        words += ["--error-scale", days.error_scale]
    if days.errors or days.measured:
        words += ["--errors" if days.errors else "--measured", "YOUR_HISTORY"]
    join = subprocess.list2cmdline if os.name == "nt" else shlex.join
    return join(list(map(str, words)))
