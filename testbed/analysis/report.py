"""One HTML page that needs no network and runs no script."""

import base64
import io
import warnings
from collections.abc import Callable
from functools import partial
from importlib.resources import files
from typing import NamedTuple

import jinja2
import matplotlib
from matplotlib.figure import Figure

from testbed.analysis import figures
from testbed.analysis.counts import count_events
from testbed.analysis.logged import run_evidence
from testbed.analysis.summary import Analysis
from testbed.exceptions import InputError
from testbed.record.reading import RunFile
from testbed.security.evidence import Evidence


class _Figure(NamedTuple):
    draw: Callable[[RunFile, Evidence], Figure]
    applies: Callable[[RunFile], object] = lambda _: True
    needs: str = ""


_OF_THE_SCHEDULE = {"dispatch": figures.dispatch_stack, "reserve": figures.reserve_stack}
_OF_THE_DAYS = {
    "nadir": _Figure(partial(figures.bands, "nadir")),
    "rocof": _Figure(partial(figures.bands, "rocof")),
    "risk": _Figure(figures.risk_map),
    "zenith": _Figure(
        partial(figures.bands, "zenith"), lambda run: run.case.judges_rises, "a zenith limit"
    ),
    "losses": _Figure(
        lambda run, _: figures.loss_sizes(run, count_events(run).binding_by_slot),
        lambda run: not run.case.has_one_loss,
        "more than one loss",
    ),
    "traces": _Figure(
        lambda run, _: figures.traces(run), lambda run: run.has("worst_sample"), "traced events"
    ),
    "surrogate": _Figure(
        lambda run, _: figures.surrogate_scatter(run),
        lambda run: run.dispatched.surrogate,
        "a surrogate",
    ),
}


def draw(run: RunFile, name: str, evidence: Evidence | None = None) -> Figure:
    with matplotlib.rc_context(figures.STYLE):
        if name in _OF_THE_SCHEDULE:
            return _OF_THE_SCHEDULE[name](run)
        run.require_samples()
        if not _OF_THE_DAYS[name].applies(run):
            raise InputError(f"the figure '{name}' needs a run with {_OF_THE_DAYS[name].needs}")
        return _OF_THE_DAYS[name].draw(run, evidence or run_evidence(run).regions)


def render_report(run: RunFile, evidence: Evidence, analysis: Analysis) -> str:
    names = [*_OF_THE_SCHEDULE, *(name for name, it in _OF_THE_DAYS.items() if it.applies(run))]
    with matplotlib.rc_context(figures.STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the browser draws the text, not matplotlib
        images = {name: _data_address(draw(run, name, evidence)) for name in names}
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    environment.filters["percent"] = lambda share: "-" if share is None else f"{share:.2%}"
    environment.filters["fixed"] = lambda value, digits=3: (
        "-" if value is None else f"{value:,.{digits}f}"
    )
    template = environment.from_string(
        files(__package__).joinpath("report.html").read_text("utf-8")
    )
    entries = zip(*(run.read(f"log_{part}") for part in ("slot", "kind", "message")), strict=True)
    return template.render(
        found=analysis,
        images=images,
        run=run,
        case=run.case,
        incidents=[
            entry for entry in entries if entry[1] not in ("start", "stop", "commit", "violations")
        ],
    )


def _data_address(figure: Figure) -> str:
    svg = io.BytesIO()
    figure.savefig(
        svg, format="svg", dpi=150, metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"])
    )
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
