"""The `testbed` command: the only layer that prints.

Each command is a thin call of a public function, which is imported on first use.
"""

import logging
import os
import signal
import sys
from typing import NoReturn, TextIO

from typer import Typer

from testbed.cli import (
    calibration_command,
    case_commands,
    replan_command,
    risk_command,
    sizing_command,
    states_commands,
    stored_commands,
)
from testbed.exceptions import InputError, NoScheduleError
from testbed.logs import warns_once

BAD_INPUT, NO_SCHEDULE = 2, 3


app = Typer(
    help="Will tomorrow's schedule keep every region's frequency safe, and how sure are we?",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.add_typer(case_commands.app)
app.add_typer(calibration_command.app)
app.add_typer(stored_commands.app)
app.add_typer(sizing_command.app)
app.add_typer(replan_command.app)
app.add_typer(risk_command.app)
app.add_typer(states_commands.app)


class _Progress(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        warns = record.levelno >= logging.WARNING
        prefix = "warning:" if warns else f"[{record.relativeCreated / 1000:4.0f} s]"
        return f"{prefix} {record.getMessage()}"


def _own_stderr() -> TextIO:
    """While a solver runs, Pyomo takes over the process's standard error, but not a copy of it."""
    real = sys.__stderr__
    if real is None or real != sys.stderr:
        return sys.stderr
    return os.fdopen(os.dup(real.fileno()), "w", encoding=real.encoding, errors="backslashreplace")


def main() -> None:
    handler = logging.StreamHandler(_own_stderr())
    handler.setFormatter(_Progress())
    logger = logging.getLogger("testbed")
    logger.handlers, logger.propagate = [handler], False
    logger.setLevel(logging.INFO)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # for names outside the code page

    signalled: list[int] = []

    def leave(number: int, _: object) -> NoReturn:
        """By an exception, so that scratch files are removed. Gurobi reports it as its own."""
        signalled.append(128 + number)
        sys.exit(signalled[0])

    signal.signal(signal.SIGTERM, leave)
    signal.signal(signal.SIGINT, leave)
    try:
        warns_once(app)(prog_name="testbed")
    except (InputError, OSError) as error:
        _fail(error, BAD_INPUT)
    except NoScheduleError as error:
        if signalled:
            sys.exit(signalled[0])
        _fail(error, NO_SCHEDULE)


def _fail(error: Exception, status: int) -> NoReturn:
    sys.stderr.write(f"error: {error}\n")
    sys.exit(status)
