"""What a verdict leaves out, each in a sentence with its figures."""

from collections.abc import Iterator, Sequence

import numpy as np

from testbed.analysis.infeeds import Infeed
from testbed.dynamics.settling import settled_flow_mw
from testbed.record.reading import RunFile
from testbed.security.cvar import tail_of
from testbed.uncertainty.synthetic import SOURCE as SYNTHETIC

SYNTHETIC_NOTE = "The forecast errors are synthetic, not measured."

_DAYS_LOOKED_AT = 1000  # for figures that the log does not hold ready
_ROUNDING_MW = 1e-3


def not_judged(run: RunFile, infeeds: Sequence[Infeed], zenith_hz: float) -> Iterator[str]:
    """The gravest first."""
    yield from (_infeed(run, infeed) for infeed in infeeds)
    if not infeeds:
        yield "No other loss is tested. None is larger, but one elsewhere may still be worse."
    yield from _undisturbed_islands(run)
    yield (
        "Rising frequency is not judged, and no loss of demand is tested. On the replayed days it "
        f"rose by up to {zenith_hz:.2f} Hz, if reserve acts downward as it does upward."
    )
    yield from _unrated_ties(run)
    yield from _errors(run)
    yield from _inertia_without_a_rotor(run)


def _infeed(run: RunFile, infeed: Infeed) -> str:
    case, tested_mw = run.case, sum(run.setups[infeed.slot].contingency_mw)
    many = infeed.count > 1
    sentence = (
        f"{infeed.count} {infeed.kind}{'s run' if many else ' runs'} at up to "
        f"{infeed.size_mw:,.0f} MW, above the tested loss of {tested_mw:,.0f} MW, in "
        f"{infeed.slots} of {case.slots} slots."
    )
    trip = f"trip of {infeed.name} in {case.slot_label(infeed.slot)}"
    if infeed.depth_hz is None:
        return f"{sentence} The largest is the {trip}."
    fall = f"make frequency fall by {infeed.depth_hz:.2f} Hz"
    if infeed.depth_hz > run.limits.collapse_hz:
        fall = f"collapse the system: frequency falls by over {run.limits.collapse_hz:g} Hz"
    return (
        f"{sentence} Even without a forecast error, a {trip} would {fall}, at "
        f"{infeed.rocof_hz_per_s:.2f} Hz/s."
    )


def _undisturbed_islands(run: RunFile) -> Iterator[str]:
    case, island = run.case, run.system.structure.island
    struck = island[np.any([setup.contingency_mw for setup in run.setups], axis=0)]
    if not len(struck):
        return
    output_mw = np.hstack([run.read(f"{kind}output_mw") for kind in ("", "plant_", "storage_")])
    largest_mw = (output_mw.max(axis=0)[:, None] * case.membership(case.spec.resources)).max(axis=0)
    for label in np.setdiff1d(island, struck):
        names = ", ".join(np.array(case.region_names)[island == label])
        yield (
            f"No loss is tested in the island of {names}, which no AC tie joins to the rest. Its "
            f"largest infeed is {largest_mw[island == label].max():,.0f} MW."
        )


def _unrated_ties(run: RunFile) -> Iterator[str]:
    case, days = run.case, slice(_DAYS_LOOKED_AT)
    limit_mw = np.array([tie.limit_mw for tie in case.spec.ties])
    unrated = np.isinf(case.emergency_rating_mw) & ~case.dc_links
    unrated &= case.branch_ties.any(axis=0) if case.reduced else True
    if not unrated.any():
        return
    passed, highest_mw = np.zeros((), bool), 0 * limit_mw
    for slot, setup in enumerate(run.setups):
        shed_mw = run.read("shed_mw", days, slot) if run.has("shed_mw") else 0.0
        settled_hz = run.read("settled_hz", days, slot)
        change_mw = settled_flow_mw(run.events(days, slot).batch, settled_hz, shed_mw)
        flow_mw = np.maximum(np.abs(setup.flow_mw), np.abs(setup.flow_mw + change_mw))
        flow_mw *= np.greater(setup.tie_fraction, 0)
        passed = passed | (flow_mw > limit_mw * setup.tie_fraction + _ROUNDING_MW)
        highest_mw = np.maximum(highest_mw, flow_mw.max(axis=0))
    for k in np.flatnonzero(unrated & passed.any(axis=0)):
        yield (
            f"Tie {case.spec.ties[k].name} has no emergency rating. Its settled flow passes its "
            f"limit of {limit_mw[k]:,.0f} MW on {100 * passed[:, k].mean():.3g}% of "
            f"{'the first ' * (len(passed) < run.samples)}{len(passed):,} days, and reaches "
            f"{highest_mw[k]:,.0f} MW."
        )


def _errors(run: RunFile) -> Iterator[str]:
    case, days, errors = run.case, run.days, run.days.errors or run.dispatched.errors
    synthetic = not days.measured and errors.model.source == SYNTHETIC
    changes = case.spec.uncertainty.step == "change"
    if case.region_capacity_mw.any() and (synthetic or changes):
        drawn = np.array([run.errors(slice(_DAYS_LOOKED_AT), slot) for slot in range(case.slots)])
        by_day = drawn.sum(axis=3).transpose(2, 1, 0)  # [day, whole error or step, slot]
        error_mw, step_mw = tail_of(by_day, run.limits.beta).cvar.max(axis=1)
        worst = f"the worst {100 * (1 - run.limits.beta):.3g}% of days"
        if changes:
            yield (
                "Only the error's change from slot to slot is tested, which averages up to "
                f"{step_mw:,.0f} MW on {worst}. Slower balancing is assumed to make up the whole "
                f"shortfall, which averages up to {error_mw:,.0f} MW."
            )
        if synthetic:
            yield (
                f"{SYNTHETIC_NOTE} On {worst} the shortfall averages up to {error_mw:,.0f} MW; "
                "real errors may be larger."
            )


def _inertia_without_a_rotor(run: RunFile) -> Iterator[str]:
    plants = run.case.spec.renewables
    inertia_s = np.array([plant.inertia_s * (plant.kind == "pv") for plant in plants])
    if (energy_mws := (run.case.forecast_mw @ inertia_s).max()) > 0:
        yield (
            f"Up to {energy_mws:,.0f} MW s of PV's synthetic inertia counts, though no headroom is "
            "held for it."
        )
