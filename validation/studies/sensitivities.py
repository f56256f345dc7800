"""Studies 3 to 5: the errors' dependence, the contingency, and the ties' capacity."""

from typing import Any

import testbed
from testbed import figures
from validation.studies.lab import Lab, against_first, panels

EMERGENCY_RATING_FRACTION = 1.0  # the paper has one capacity for each tie
_LOSS_AXIS = "Place of the loss, and its share of the peak load there"


def dependence(lab: Lab) -> None:
    beliefs = {
        name: {"dispatch.dependence": name} if name != "vine" else {}
        for name in ("vine", "independent", "comonotone")
    }
    rows = []
    for history in dict.fromkeys([None, lab.history]):
        named = {"errors": history.stem if history else "synthetic"}
        found = [
            named | {"belief": name} | lab.summarise(settings, history)
            for name, settings in beliefs.items()
        ]
        rows += against_first(found, "cost", "cost_change_pct")
    if lab.history is None:
        print("  no --history was given, so the study is not repeated on measured errors")
    lab.table("3-table2-dependence", rows)
    figure, (panel,) = panels(1)
    for name in (row["belief"] for row in rows[: len(beliefs)] if "cost" in row):
        run = lab.run(beliefs[name])
        panel.plot(sum(mw.sum(axis=1) for mw in run.reserve_mw().values()), label=name)
        lab.figure(f"3-fig12-{name}", figures.nadir(run.path))
    panel.set(xlabel="Slot", ylabel="Reserve, MW")
    panel.legend(title="The dispatcher believes")
    lab.figure("3-fig13-reserve", figure)


def contingencies(lab: Lab) -> None:
    """The one schedule meets each loss, as in the paper, whose nadirs deepen with the size."""
    base, rows = lab.run(), []
    for place in base.verdict.regions:
        for fraction in (0.10, 0.15, 0.20):
            settings = {"contingency.region": place, "contingency.peak_load_fraction": fraction}
            found = testbed.run_campaign(
                base.path,
                lab.scratch("contingency.nc"),
                samples=lab.samples,
                seed=0,
                settings=settings,
            )
            row: dict[str, Any] = {
                "place": place,
                "size_pct": 100 * fraction,
                "verdict": found.verdict,
            }
            for name, region in found.regions.items():
                row |= {
                    f"nadir_{name}": region.nadir_cvar_hz,
                    f"rocof_{name}": region.rocof_cvar_hz_per_s,
                }
            rows.append(row)
    table = lab.table("4-contingencies", rows)
    table.index = [f"{row['place']} {row['size_pct']:.0f}%" for row in rows]
    figure, axes = panels(2)
    for panel, (key, label) in zip(
        axes, (("nadir_", "Nadir CVaR, Hz"), ("rocof_", "RoCoF CVaR, Hz/s")), strict=True
    ):
        table.filter(like=key).plot.bar(ax=panel, ylabel=label, xlabel=_LOSS_AXIS)
    lab.figure("4-fig14-contingencies", figure)


def tie_capacity(lab: Lab) -> None:
    ties, rows = lab.load({}).spec.ties, []
    shares = (0.8, 1.0, 1.2) if lab.quick else (0.6, 0.8, 0.9, 1.0, 1.1, 1.2)
    for share in shares:
        settings = {f"ties.{tie.name}.limit_mw": round(share * tie.limit_mw, 6) for tie in ties}
        found = lab.summarise(
            settings | {"security.emergency_rating_fraction": EMERGENCY_RATING_FRACTION}
        )
        rows.append({"capacity_pct": 100 * share} | found)
    rows = against_first(rows, "mean_reserve_mw", "reserve_change_pct", shares.index(1.0))
    table = lab.table(
        "5-tie-capacity", against_first(rows, "cost", "cost_change_pct", shares.index(1.0))
    )
    figure, axes = panels(2)
    for panel, key in zip(axes, ("reserve_change_pct", "cost_change_pct"), strict=True):
        table.plot(x="capacity_pct", y=key, ylabel=key, ax=panel, marker="o", legend=False)
    lab.figure("5-fig15-tie-capacity", figure)
