"""The `testbed` command: the only layer that prints.

Each command is a thin call of a public function, which is imported on first use.
"""

import logging
import signal
import sys
from typing import NoReturn

from typer import Typer

from testbed.cli import case_commands, stored_commands
from testbed.errors import InputError, NoScheduleError

BAD_INPUT, NO_SCHEDULE = 2, 3


app = Typer(
    help="Will tomorrow's schedule keep every region's frequency safe, and how sure are we?",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.add_typer(case_commands.app)
app.add_typer(stored_commands.app)


class _Progress(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        warns = record.levelno >= logging.WARNING
        prefix = "warning:" if warns else f"[{record.relativeCreated / 1000:4.0f} s]"
        return f"{prefix} {record.getMessage()}"


def main() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Progress())
    logger = logging.getLogger("testbed")
    logger.handlers, logger.propagate = [handler], False
    logger.setLevel(logging.INFO)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(
                errors="backslashreplace"
            )  # a name may not fit the terminal's code page
    # Leave as on Ctrl-C, so that scratch files are removed.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        app(prog_name="testbed")
    except (InputError, OSError) as error:
        _fail(error, BAD_INPUT)
    except NoScheduleError as error:
        _fail(error, NO_SCHEDULE)


def _fail(error: Exception, status: int) -> NoReturn:
    sys.stderr.write(f"error: {error}\n")
    sys.exit(status)
