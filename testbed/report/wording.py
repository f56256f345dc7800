"""The tables and sentences that the terminal and a result's page share. It imports nothing slow."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from testbed.words import counted

if TYPE_CHECKING:
    from pandas import DataFrame

    from testbed.analysis.risk import Exceedance, Risk
    from testbed.analysis.sizing import Sizing
    from testbed.calibration.result import Calibration

Rows = list[dict[str, Any]]  # their keys are the header

RAREST_PER_YEAR = 1e-9  # that is shown; the starts' tails are cut off about there
ASSESSED = "nadir_hz", "zenith_hz", "rocof_hz_per_s", "settled_hz", "secure"
REQUIRED = ("required_mw",)

_PARTS_NAMED = 3
_MOST_HOURS_BY_DATE = 62 * 24  # beyond two months, no single date has a share worth naming


def figure(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= round(value) < 1e7 else f"{value:.3g}"


def risk_basis(found: Risk) -> Iterator[str]:
    if (start := found.start).std_hz:
        yield (
            f"Start: {start.source}, with a mean of {start.mean_hz:+.3f} Hz and a standard "
            f"deviation of {start.std_hz:.3f} Hz"
        )
    if found.samples:
        yield f"Forecast errors: {found.errors}; {found.samples:,} samples in each slot"


def exceedance_rows(found: Risk) -> Rows:
    return [
        {
            "Region": it.region,
            "Below, Hz": f"{found.nominal_hz - it.below_hz:g}",
            "Falls a year": figure(rate.value),
            f"{100 * found.confidence:g}% interval": f"{figure(rate.low)} to {figure(rate.high)}",
            "Once in, years": figure(1 / rate.value) if rate.value > RAREST_PER_YEAR else "-",
        }
        for it in found.exceedances
        for rate in [it.per_year]
    ]


def contributors(found: Risk, whole: Exceedance) -> dict[str, str]:
    """The largest few of each kind, with their shares."""
    losses, periods = (
        [it for it in rows if (it.region, it.below_hz) == (whole.region, whole.below_hz)]
        for rows in list[Any]((found.losses, found.periods))
    )
    parts = {"Losses": [(it.share, it.loss) for it in losses]}
    longer = ("month", "Months") if found.hours > _MOST_HOURS_BY_DATE else ("date", "Dates")
    for kind, title in (("hour of day", "Hours"), longer)[: 1 + (found.hours > 25)]:
        parts[title] = [(it.share, it.period) for it in periods if it.kind == kind]
    return {title: _largest(shares) for title, shares in parts.items()}


def _largest(shares: list[tuple[float, str]]) -> str:
    ranked = sorted(shares, key=lambda it: -it[0])[:_PARTS_NAMED]
    return ", ".join(f"{name} {share:.0%}" for share, name in ranked if share > ranked[0][0] / 100)


def state_rows(found: DataFrame, results: tuple[str, ...]) -> Rows:
    def cell(value: Any) -> str:
        return f"{value:,.{3 if abs(value) < 100 else 8}g}" if isinstance(value, float) else value

    given = [it for it in found if it == "time" or str(it).endswith(("inertia_mws", "loss_mw"))]
    added = [it for it in (*results, "binding_limit", "binding_region") if it in found]
    shown = found[given + added].astype(object)
    rows = shown.where(shown.notna(), "-").to_numpy()
    return [dict(zip(shown, map(cell, row), strict=True)) for row in rows]


def _by_limit(rows: DataFrame) -> str:
    return ", ".join(f"{k} in {n:,}" for k, n in rows["binding_limit"].value_counts().items())


def assessment(found: DataFrame) -> Iterator[str]:
    secure = found["secure"].astype("boolean")
    yield f"Secure: {secure.sum():,} of {counted(len(found), 'state')}"
    if len(failing := found[~secure.fillna(True)]):
        yield f"Not secure: {len(failing):,}. The limit that binds: {_by_limit(failing)}"
    if unjudged := secure.isna().sum():
        yield f"Not judged, for want of a zenith limit: {unjudged:,}"


def requirement(found: DataFrame) -> Iterator[str]:
    required_mw, states = found["required_mw"], counted(len(found), "state")
    if len(needing := found[required_mw > 0]):
        most = f"Some is needed in {len(needing):,} of {states}"
        most += f", and {required_mw.max():,.1f} MW at most"
        yield f"{most}. The limit that binds: {_by_limit(needing)}"
    if secure := (required_mw == 0).sum():
        yield f"None is needed in {secure:,} of {states}"
    if len(failing := found[required_mw.isna()]):
        beyond = f"No amount is enough in {len(failing):,} of {states}"
        yield f"{beyond}. The limit that can't be held: {_by_limit(failing)}"


def fitted_to(found: Calibration) -> str:
    events = counted(len({it.event for it in found.events}), "event")
    return f"Fitted to {events}, with a mean error of {1000 * found.mean_error_hz:.1f} mHz"


def constant_rows(found: Calibration) -> Rows:
    return [
        {
            "Constant": it.name,
            "Start": f"{it.start:g}",
            "Fitted": f"{it.value:g}",
            "95% interval": f"{it.low:g} to {it.high:g}",
        }
        for it in found.constants
    ]


def proposed_margin(found: Calibration) -> Iterator[str]:
    if (margin := found.model_margin_fraction) is None:
        yield "There are too few events to propose a margin."
    elif margin <= 1:
        yield f"To cover 19 in 20 such events: --set security.model_margin_fraction={margin:g}"
        if (held := found.held_out) and held.beyond_margin is not None:
            yield (
                f"The earlier events' margin missed {held.beyond_margin} of the {held.events} "
                "held out."
            )


def sized_for(found: Sizing) -> str:
    money = f", in {found.currency}" if found.currency else ""
    return f"For a year{money}, from {counted(found.days, 'day')}"


def portfolio_rows(found: Sizing, most: int | None = None) -> Rows:
    shown = found.portfolios[:most]
    return [
        {
            f"Build ({len(shown)} of {len(found.portfolios)})": it.label,
            "Its cost": f"{it.cost_per_year:,.0f}",
            "Saving": f"{saving.value:,.0f}" + (" (within the gap)" if it.is_within_gap else ""),
            "With the gaps": f"{saving.low:,.0f} to {saving.high:,.0f}",
            "Net": f"{it.net_per_year:+,.0f}",
            "Comes first in": f"{it.chance_best:.0%}",
            "Failing days": it.impossible_days + it.insecure_days,
        }
        for it in shown
        for saving in [it.saving_per_year]
    ]
