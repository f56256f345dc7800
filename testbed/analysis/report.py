"""One HTML page that needs no network and runs no script."""

import base64
import io
import warnings
from importlib.resources import files

import jinja2
import matplotlib
from matplotlib.figure import Figure

from testbed.analysis import figures
from testbed.analysis.summary import Analysis
from testbed.record.reading import RunFile
from testbed.security.evidence import Evidence


def render_report(run: RunFile, evidence: Evidence, analysis: Analysis) -> str:
    with matplotlib.rc_context(figures.STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the browser draws the text, not matplotlib
        drawn = {
            "dispatch": figures.dispatch_stack(run),
            "reserve": figures.reserve_stack(run),
            "nadir": figures.bands(run, evidence, 0),
            "rocof": figures.bands(run, evidence, 1),
            "risk": figures.risk_map(run, evidence),
        }
        if run.case.judges_rises:
            drawn["zenith"] = figures.bands(run, evidence, run.limits.indicators.index("zenith"))
        if len(analysis.tested_losses) > 1:
            drawn["losses"] = figures.loss_sizes(run, analysis.binding_losses)
        if run.has("worst_sample"):
            drawn["traces"] = figures.traces(run)
        if run.dispatched.surrogate:
            drawn["surrogate"] = figures.surrogate_scatter(run)
        images = {name: _data_address(figure) for name, figure in drawn.items()}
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
