"""How a verdict's regions and ties stand against their limits, as text for the terminal."""

from __future__ import annotations

from typing import TYPE_CHECKING

from testbed.cli.display import Lines, number, table
from testbed.words import counted

if TYPE_CHECKING:
    from testbed import Verdict


def percent(margin: float | None) -> str:
    return "-" if margin is None else f"{margin:+,.1%}"


def exact_limits(found: Verdict) -> Lines:
    columns = {
        "nadir_cvar_hz": f"Worst nadir, limit {found.nadir_limit_hz:g} Hz",
        "rocof_cvar_hz_per_s": f"Worst RoCoF, limit {found.rocof_limit_hz_per_s:g} Hz/s",
    }
    if found.settled_limit_hz:
        columns["settled_cvar_hz"] = f"Worst settled, limit {found.settled_limit_hz:g} Hz"
    if found.zenith_limit_hz:
        columns["zenith_cvar_hz"] = f"Worst zenith, limit {found.zenith_limit_hz:g} Hz"
        columns["rising_rocof_cvar_hz_per_s"] = "Worst rising RoCoF, Hz/s"
    yield table(
        ["Region", *columns.values(), "Margin", "Failing slots"],
        (
            [
                name,
                *(number(getattr(region, key)) for key in columns),
                percent(region.plain_margin),
                f"{region.failing_slots:,}",
            ]
            for name, region in found.regions.items()
        ),
    )
    if found.ties:
        yield table(
            ["Tie", "Emergency rating, MW", "Highest flow, of its rating"],
            (
                [name, number(tie.emergency_rating_mw, 0), f"{tie.loading_cvar:.1%}"]
                for name, tie in found.ties.items()
            ),
        )


def _bounded(value: float | None, bound: float | None) -> str:
    return f"{number(value)} ({number(bound)})"


def sampled_limits(found: Verdict) -> Lines:
    settles = found.settled_limit_hz is not None
    predicts = any(it.surrogate_nadir_mae_hz is not None for it in found.regions.values())
    yield table(
        [
            "Region",
            "Violation rate",
            "Upper bound",
            "Bound in worst slot",
            f"Nadir CVaR (bound), limit {found.nadir_limit_hz:g} Hz",
            f"RoCoF CVaR (bound), limit {found.rocof_limit_hz_per_s:g} Hz/s",
            *[f"Settled CVaR (bound), limit {found.settled_limit_hz} Hz"] * settles,
            *(["Surrogate nadir MAE, Hz"] if predicts else []),
        ],
        (
            [
                name,
                f"{region.violation_rate.value:.2%}",
                f"{region.violation_rate.high:.2%}",
                f"{region.highest_slot_bound:.2%}",
                _bounded(region.nadir_cvar_hz, region.nadir_cvar_bound_hz),
                _bounded(region.rocof_cvar_hz_per_s, region.rocof_cvar_bound_hz_per_s),
                *[_bounded(region.settled_cvar_hz, region.settled_cvar_bound_hz)] * settles,
                *([number(region.surrogate_nadir_mae_hz, 4)] if predicts else []),
            ]
            for name, region in found.regions.items()
        ),
    )
    if found.zenith_limit_hz:
        yield table(
            [
                "Region",
                f"Zenith CVaR (bound), limit {found.zenith_limit_hz:g} Hz",
                "Rising RoCoF CVaR (bound), Hz/s",
            ],
            (
                [
                    name,
                    _bounded(r.zenith_cvar_hz, r.zenith_cvar_bound_hz),
                    _bounded(r.rising_rocof_cvar_hz_per_s, r.rising_rocof_cvar_bound_hz_per_s),
                ]
                for name, r in found.regions.items()
            ),
        )
    if found.ties:
        yield table(
            [
                "Tie",
                "Emergency rating, MW",
                "Overloads in worst slot",
                "Its bound",
                "CVaR (bound) over rating",
            ],
            (
                [
                    name,
                    number(t.emergency_rating_mw, 0),
                    f"{t.overload_probability:.2%}",
                    f"{t.highest_slot_bound:.2%}",
                    _bounded(t.loading_cvar, t.loading_cvar_bound),
                ]
                for name, t in found.ties.items()
            ),
        )


def worst_slot(found: Verdict) -> Lines:
    worst, chance = found.worst_slot, found.worst_slot.violation_probability
    place = f"Worst slot: {found.slot_label(worst.slot)}, region {worst.region}"
    loss = f", under the loss of {worst.loss}" if len(found.tested_losses) > 1 else ""
    if found.exact:
        yield place + loss
        yield f"Slots with a collapse: {found.collapse_events // found.samples:,}"
        return
    yield f"{place}, violates on {chance.value:.2%} of days (at most {chance.high:.2%}){loss}"
    if least := min(found.margins, key=lambda each: each.margin, default=None):
        yield (
            f"With no forecast error (plain N-1), the least margin is {percent(least.margin)}: the "
            f"{least.indicator} in slot {found.slot_label(least.slot)}, region {least.region}"
        )
    if days := found.days_with_a_violation:
        yield (
            f"{days.value:.1%} of days have a violation in some slot. Collapses: "
            f"{counted(found.collapse_events, 'event')}"
        )
    if found.regions[worst.region].surrogate_nadir_mae_hz is not None:
        yield (
            f"Surrogate: {counted(found.surrogate_false_safe_events, 'event')} wrongly called "
            f"safe, {found.surrogate_out_of_range_events:,} outside its training range. "
            "The verdict is the simulator's"
        )
