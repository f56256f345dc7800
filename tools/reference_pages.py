"""Rewrite what the manual takes from the code: `python -m tools.reference_pages`.

`<!-- table: NAME -->` is followed by one generated table. After `<!-- rest: NAME -->`, the whole
rest of the page is generated.
"""

import ast
import re
from collections.abc import Callable, Iterable
from pathlib import Path

from testbed.case import candidates, equipment, responses, rules, script, settings, spec
from testbed.dynamics import event
from testbed.record.schema import BY_TIME, DAY, EVENTS, LOG_AND_TRACES, PLAIN
from tools.reference import api, commands, formats, table

ROOT = Path(__file__).parents[1]
_MARKED = re.compile(r"(<!-- table: (\w+) -->\n)(?:\|.*\n)*|(<!-- rest: (\w+) -->\n)(?s:.*)")

# Any other marker names a record in one of these modules, and gets a table of its keys.
_RECORDS = event, spec, candidates, equipment, responses, rules, script, settings


def _studies() -> list[str]:
    rows = (
        (f"`{path.parent.name}`", ast.get_docstring(ast.parse(path.read_text("utf-8"))))
        for path in sorted(ROOT.glob("validation/*/__init__.py"))
    )
    return table(("Folder", "Holds"), rows)


_GENERATED: dict[str, Callable[[], Iterable[str]]] = {
    "variables": lambda: formats.variables(DAY | PLAIN | EVENTS | LOG_AND_TRACES),
    "by_time": lambda: formats.variables(BY_TIME, "time"),
    "limits": formats.limits,
    "carriers": formats.usual_carriers,
    "studies": _studies,
    "commands": commands.overview,
    "options": commands.details,
    "api": api.names,
    "results": api.results,
}


def refreshed(page: str) -> str:
    records = {name: it for module in _RECORDS for name, it in vars(module).items()}

    def filled(match: re.Match[str]) -> str:
        marker, name = filter(None, match.groups())
        lines = _GENERATED[name]() if name in _GENERATED else formats.keys(records[name])
        return marker + "\n".join(lines) + "\n"

    return _MARKED.sub(filled, page)


if __name__ == "__main__":
    for path in ROOT.glob("docs/*.md"):
        path.write_text(refreshed(path.read_text(encoding="utf-8")), encoding="utf-8")
