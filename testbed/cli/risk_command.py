"""The command `risk`, and its result as text."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option, Typer

import testbed
from testbed.cli.display import Lines, keyed_table, show
from testbed.cli.options import Json, RunOrRange, Seed, Set
from testbed.exceptions import InputError
from testbed.readers.case.overrides import parse_settings

if TYPE_CHECKING:
    from testbed.analysis.risk import Contribution

app = Typer()

_PARTS_NAMED = 3
_MOST_HOURS_BY_DATE = 62 * 24  # beyond two months, no single date has a share worth naming
_RAREST_SHOWN = 1e-9  # a year; the starts' tails are cut off about there


@app.command()
def risk(
    run: RunOrRange,
    rates: Annotated[
        Path, Option(metavar="R.csv", help="Each loss, with per_year or else events and years.")
    ],
    below: Annotated[
        list[str] | None,
        Option(metavar="HZ,HZ", help="Depths, as 0.8 for 49.2 Hz; the nadir limit if absent."),
    ] = None,
    initial_std_hz: Annotated[
        float | None, Option(help="Start from a normal spread with this standard deviation.")
    ] = None,
    frequency: Annotated[
        Path | None, Option(metavar="FILE", help="Start from these measured readings.")
    ] = None,
    samples: Annotated[int | None, Option(help="Draws of the errors in each slot.")] = None,
    seed: Seed = 0,
    csv: Annotated[Path | None, Option(metavar="FOLDER", help="Write the tables here.")] = None,
    settings: Set = None,
    as_json: Json = False,
) -> None:
    """Estimate how often in a year frequency falls past each threshold."""
    try:
        below_hz = [float(part) for text in below for part in text.split(",")] if below else None
    except ValueError:
        raise InputError(f"--below has '{' '.join(below or ())}'. Write it as 0.5,0.8") from None
    found = testbed.estimate_risk(
        run,
        rates,
        below_hz,
        initial_std_hz=initial_std_hz,
        frequency=frequency,
        samples=samples,
        seed=seed,
        csv=csv,
        settings=parse_settings(settings),
    )
    show(found, as_json, _described)


def _described(found: "testbed.Risk") -> Lines:
    start, interval = found.start, f"{100 * found.confidence:g}% interval"
    yield f"{found.case}: {found.hours:,.6g} hours from {found.first}"
    if start.std_hz:
        yield (
            f"Start: {start.source}, with a mean of {start.mean_hz:+.3f} Hz and a standard "
            f"deviation of {start.std_hz:.3f} Hz"
        )
    if found.samples:
        yield f"Forecast errors: {found.errors}; {found.samples:,} samples in each slot"
    yield keyed_table(
        {
            "Region": it.region,
            "Below, Hz": f"{found.nominal_hz - it.below_hz:g}",
            "Falls a year": _figure(it.per_year.value),
            interval: f"{_figure(it.per_year.low)} to {_figure(it.per_year.high)}",
            "Once in, years": _figure(1 / it.per_year.value)
            if it.per_year.value > _RAREST_SHOWN
            else "-",
        }
        for it in found.exceedances
    )
    for title, lines in (
        ("What makes the risk", list(_causes(found))),
        ("Doubts", found.doubts),
        ("Left out", found.left_out),
    ):
        if lines:
            yield "\n".join([f"{title}:", *(f"- {line}" for line in lines), ""])


def _causes(found: "testbed.Risk") -> Lines:
    for whole in (it for it in found.exceedances if it.per_year.value > _RAREST_SHOWN):
        key = whole.region, whole.below_hz
        parts = {"Losses": [(it.share, it.loss) for it in found.losses if _key(it) == key]}
        longer = ("month", "Months") if found.hours > _MOST_HOURS_BY_DATE else ("date", "Dates")
        for kind, title in (("hour of day", "Hours"), longer):
            own = (it for it in found.periods if it.kind == kind and _key(it) == key)
            parts[title] = [(it.share, it.period) for it in own]
        if found.hours <= 25:
            del parts["Dates"]
        named = (f"{title}: {_largest(shares)}." for title, shares in parts.items())
        yield f"{whole.region}, {found.nominal_hz - whole.below_hz:g} Hz. {' '.join(named)}"


def _key(row: "Contribution") -> tuple[str, float]:
    return row.region, row.below_hz


def _largest(shares: list[tuple[float, str]]) -> str:
    ranked = sorted(shares, key=lambda it: -it[0])[:_PARTS_NAMED]
    return ", ".join(f"{name} {share:.0%}" for share, name in ranked if share > ranked[0][0] / 100)


def _figure(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= round(value) < 1e7 else f"{value:.3g}"
