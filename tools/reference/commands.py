"""The commands, with their arguments and options, from the Typer app."""

import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_args, get_type_hints

from typer.main import get_command

import testbed
from testbed.cli import app
from tools.reference import table

# Each command's page, in the order in which they are listed.
_GUIDES = {
    "your-system.md": "init check run dispatch",
    "importing.md": "import",
    "report.md": "report",
    "analysis.md": "analyze compare",
    "market-schedules.md": "verify repair",
    "verify-and-repair.md": "replan export",
    "campaigns.md": "campaign",
    "campaign-options.md": "rare",
    "what-if.md": "replay sweep",
    "year.md": "days",
    "risk.md": "risk",
    "sizing.md": "size",
    "prices.md": "prices",
    "lines.md": "flows",
    "states.md": "assess requirement",
    "calibration.md": "calibrate",
    "network.md": "disturb reduce",
    "run-file.md#events": "event simulate",
    "forecast-errors.md": "fit",
    "commands.md#surrogates": "train",
}
_PLACEHOLDERS = {Path: "PATH", int: "N", float: "NUMBER", str: "TEXT"}


def _commands() -> Iterator[tuple[str, Any, str]]:
    guides = {name: page for page, names in _GUIDES.items() for name in names.split()}
    group: Any = get_command(app)
    if unmatched := set(guides) ^ set(group.commands):
        raise LookupError(f"_GUIDES and the app must have the same commands: {unmatched}")
    return ((name, group.commands[name], page) for name, page in guides.items())


def _functions(command: Any) -> str:
    called = dict.fromkeys(re.findall(r"testbed\.(\w+)\(", inspect.getsource(command.callback)))
    return ", ".join(f"[`{name}`](api.md#{name})" for name in called if hasattr(testbed, name))


def _spelling(command: Any, parameter: Any) -> str:
    if parameter.param_type_name == "argument":
        return parameter.metavar or parameter.name.upper()
    if parameter.is_flag:
        return " / ".join([*parameter.opts, *parameter.secondary_opts])
    kind = get_type_hints(inspect.unwrap(command.callback))[parameter.name]
    while get_args(kind):  # an optional value, or a list
        kind = get_args(kind)[0]
    return f"{parameter.opts[0]} {parameter.metavar or _PLACEHOLDERS[kind]}"


def _default(parameter: Any) -> str:
    if parameter.required:
        return "required"
    if parameter.default is None or parameter.default is False:
        return ""
    return "on" if parameter.default is True else f"`{parameter.default}`"


def overview() -> list[str]:
    rows = ((f"[`{name}`](#{name})", it.help.partition("\n\n")[0]) for name, it, _ in _commands())
    return table(("Command", "Does"), rows)


def details() -> Iterator[str]:
    for name, command, guide in _commands():
        spelled = [(_spelling(command, it), it) for it in command.params]
        usage = (
            text if it.required else f"[{text}]"
            for text, it in spelled
            if it.required or it.param_type_name == "argument"
        )
        yield from ("", f"### `{name}`", "", "```sh", f"testbed {name} {' '.join(usage)}", "```")
        yield from ("", inspect.cleandoc(command.help), "")
        yield from (f"See [the guide]({guide}). In Python: {_functions(command)}.", "")
        rows = ((f"`{text}`", _default(it), it.help) for text, it in spelled)
        yield from table(("Argument or option", "Default", "Meaning"), rows)
