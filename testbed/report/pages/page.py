"""Fill a template, and make one file of it with its data, its style and its scripts."""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import fields, is_dataclass
from functools import cache
from hashlib import sha256
from typing import Any, NamedTuple

import jinja2
import numpy as np
from plotly.offline import get_plotlyjs

from testbed.report.charts.shapes import Chart, Heatmap

_X_DIGITS = 3


class Choice(NamedTuple):
    """A slot or a day that the reader can pick, and what the page then shows."""

    step: str  # as on the charts' axes
    label: str
    tone: str
    sentences: Sequence[str]
    charts: Sequence[Chart]


def render(
    template: str,
    charts: Mapping[str, Chart | Heatmap | None],
    choices: Sequence[Choice],
    chosen: int,
    **context: Any,
) -> str:
    drawn = {name: chart for name, chart in charts.items() if chart}
    data = _plain({"charts": drawn, "choices": choices, "chosen": chosen}, 0)
    return _environment().get_template(template).render(data=data, **context)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("testbed.report.pages"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters["percent"] = lambda share: "-" if share is None else f"{share:.2%}"
    environment.filters["fixed"] = lambda value, digits=3: (
        "-" if value is None else f"{value:,.{digits}f}"
    )
    environment.filters["clock"] = lambda iso: iso[:16].replace("T", " ")
    scripts = [get_plotlyjs()]
    scripts += [environment.get_template(name).render() for name in ("charts.js", "page.js")]
    hashes = [base64.b64encode(sha256(script.encode()).digest()).decode() for script in scripts]
    environment.globals.update(scripts=scripts, script_hashes=hashes)
    return environment


def _plain(value: Any, digits: int | None) -> Any:
    """As JSON takes it. Each chart's numbers keep the digits that it shows."""
    if isinstance(value, np.ndarray):
        return _numbers(value, digits)
    if is_dataclass(value):
        digits = getattr(value, "digits", digits)
        return {
            field.name: _plain(
                getattr(value, field.name), _X_DIGITS if field.name == "x" else digits
            )
            for field in fields(value)
        }
    if hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, dict):
        return {key: _plain(each, digits) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each, digits) for each in value]
    return value.item() if isinstance(value, np.generic) else value


def _numbers(values: np.ndarray, digits: int | None) -> list[Any]:
    finite = np.isfinite(values)
    if digits is None:
        return [float(f"{it:.3g}") if np.isfinite(it) else None for it in values]
    rounded = np.where(finite, values, 0).astype(float).round(digits) + 0.0
    cells = (rounded.astype(int) if (rounded == rounded.round()).all() else rounded).astype(object)
    cells[~finite] = None
    return cells.tolist()
