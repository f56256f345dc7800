"""Rewrite the docs' tables of keys and variables: `python -m tools.reference_pages`."""

import json
import re
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel

from testbed.case import candidates, equipment, responses, rules, script, settings
from testbed.case.spec import CaseSpec
from testbed.record.schema import BY_TIME, DAY, EVENTS, LOG_AND_TRACES, PLAIN, StoredVariable

DOCS = Path(__file__).parents[1] / "docs"
_TABLE = re.compile(r"(<!-- table: (\w+) -->\n)(?:\|.*\n)*")


def _keys(model: type[BaseModel]) -> list[str]:
    shared = equipment.Resource
    inherits = issubclass(model, shared) and model is not shared
    rows = ["| Key | Default | Meaning |", "|---|---|---|"]
    for name, field in model.model_fields.items():
        if field.description and not (inherits and name in shared.model_fields):
            value: Any = field.get_default(call_default_factory=True)
            default = (
                "required"
                if field.is_required()
                else ""
                if value is None
                else f"`{json.dumps(value)}`"
            )
            meaning = field.description
            if get_origin(field.annotation) is Literal and len(get_args(field.annotation)) > 1:
                meaning += f" One of {', '.join(f'`{c}`' for c in get_args(field.annotation))}."
            rows.append(f"| `{field.alias or name}` | {default} | {meaning} |")
    return rows


def _variables(variables: dict[str, StoredVariable], along: str = "slot") -> list[str]:
    return ["| Variable | Dimensions | Units | Meaning |", "|---|---|---|---|"] + [
        f"| `{name}` | {', '.join(it.dims).replace('slot', along)} | {it.units} | {it.long_name} |"
        for name, it in variables.items()
    ]


def refreshed(page: str) -> str:
    models = (
        vars(candidates)
        | vars(equipment)
        | vars(responses)
        | vars(rules)
        | vars(script)
        | vars(settings)
        | {"CaseSpec": CaseSpec}
    )
    generated = {
        "variables": _variables(DAY | PLAIN | EVENTS | LOG_AND_TRACES),
        "by_time": _variables(BY_TIME, "time"),
    }

    def table(match: re.Match[str]) -> str:
        rows = generated.get(match[2]) or _keys(models[match[2]])
        return match[1] + "\n".join(rows) + "\n"

    return _TABLE.sub(table, page)


if __name__ == "__main__":
    for path in DOCS.glob("*.md"):
        path.write_text(refreshed(path.read_text(encoding="utf-8")), encoding="utf-8")
