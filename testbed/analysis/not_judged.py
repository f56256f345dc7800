"""What a verdict leaves out, each in a sentence with its figures."""

from collections.abc import Iterator, Sequence

import numpy as np

from testbed.analysis.infeeds import Infeed, largest_tested_mw
from testbed.analysis.overloads import unjudged_lines
from testbed.arrays import Floats
from testbed.case.equipment import Resource, Tie
from testbed.dynamics.settling import settled_flow_mw, simulate_the_equilibrium
from testbed.readers.case.presets import limits_taken
from testbed.record.reading import RunFile
from testbed.replay.probing import Probe
from testbed.security.cvar import tail_of
from testbed.uncertainty.model import Draws
from testbed.uncertainty.synthetic import SOURCE as SYNTHETIC

SYNTHETIC_NOTE = "The forecast errors are synthetic, not measured."

_OTHER_LOSSES = {
    "design": "No other loss is tested. None is larger, but one elsewhere may still be worse.",
    "n-1": "Plants, stores, demand, AC ties and joint trips count only if the case lists them.",
}
_DAYS_UNDER_MANY_LOSSES = 100
_DAYS_LOOKED_AT = 1000  # for figures that the log does not hold ready
_ROUNDING_MW = 1e-3


def not_judged(run: RunFile, infeeds: Sequence[Infeed], zenith_hz: float) -> Iterator[str]:
    """The most serious first."""
    yield from (_infeed(run, infeed) for infeed in infeeds)
    if not infeeds:
        yield _OTHER_LOSSES[run.case.spec.security.losses]
    if not (run.has("plain_magnitude") or run.is_exact):
        yield (
            "The floor of plain N-1 was not judged, since this run file has no events without "
            "forecast errors. `campaign` adds them."
        )
    yield from unjudged_lines(run)
    yield from _own_choices(run)
    yield from _undisturbed_islands(run)
    yield from _rises(run, zenith_hz)
    yield from _unrated_ties(run)
    yield from _errors(run)
    yield from _inertia_without_a_rotor(run)
    yield from _tripping_pumps(run)
    yield from _preset(run)


def _infeed(run: RunFile, infeed: Infeed) -> str:
    case, by_slot_mw = run.case, largest_tested_mw(run)
    tested_mw, many = by_slot_mw[infeed.slot], infeed.count > 1
    then = " at that time" if round(tested_mw) != round(by_slot_mw.max()) else ""
    sentence = (
        f"{infeed.count} {infeed.kind}{'s run' if many else ' runs'} at up to "
        f"{infeed.size_mw:,.0f} MW, above the tested loss of {tested_mw:,.0f} MW{then}, in "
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


def _rises(run: RunFile, zenith_hz: float) -> Iterator[str]:
    least_mw = np.nanmin(run.loss_mw, axis=0, initial=0)
    opens = (run.tested_losses @ run.losses.opens).any()
    if run.case.judges_rises:
        if not (least_mw.any() or opens):
            only = "" if run.is_exact else ", so only forecast errors raise frequency"
            yield f"No loss of demand or export is tested{only}."
        return
    untested = "" if opens else ", and no loss of demand is tested"
    if least_mw.any():
        name = run.losses.names[least_mw.argmin()]
        untested = f", though the loss of {name} leaves a surplus of {-least_mw.min():,.0f} MW"
    yield (
        f"Rising frequency is not judged{untested}. In the tested events it rose by up to "
        f"{zenith_hz:.2f} Hz, if reserve acts downward as it does upward. "
        "To judge it, set security.zenith_limit_hz."
    )


def _own_choices(run: RunFile) -> Iterator[str]:
    spec = run.case.spec
    every = spec.security.losses == "n-1"
    items: list[Resource | Tie] = [*spec.resources, *spec.ties]
    if names := ", ".join(it.name for it in items if it.credible_loss is (not every)):
        yield (
            f"credible_loss = false leaves out the single trip of {names}."
            if every
            else f"credible_loss = true on {names} counts only with security.losses=n-1."
        )


def _undisturbed_islands(run: RunFile) -> Iterator[str]:
    case, island = run.case, run.system.structure.island
    tested = run.tested_losses
    hit = tested @ run.losses.trips @ case.homes
    hit += tested @ run.losses.opens @ np.abs(case.tie_incidence)
    listed = slice(1, 1 + len(case.spec.losses))
    hit += np.abs(run.losses.fixed_mw[:, listed][:, tested[listed]]).sum(axis=(0, 1))
    hit += run.read("contingency_mw").sum(axis=0)
    struck = island[hit > 0]
    if not len(struck):
        return
    largest_mw = (run.of_resources("output_mw").max(axis=0)[:, None] * case.homes).max(axis=0)
    for label in np.setdiff1d(island, struck):
        names = ", ".join(np.array(case.region_names)[island == label])
        yield (
            f"No loss is tested in the island of {names}, which no AC tie joins to the rest. Its "
            f"largest infeed is {largest_mw[island == label].max():,.0f} MW."
        )


def _unrated_ties(run: RunFile) -> Iterator[str]:
    case = run.case
    days = slice(_DAYS_LOOKED_AT if case.has_one_loss else _DAYS_UNDER_MANY_LOSSES)
    unrated = np.isinf(case.emergency_rating_mw) & ~case.dc_links
    unrated &= case.branch_ties.any(axis=0) if case.reduced else True
    if not unrated.any():
        return
    passed, highest_mw = np.zeros((), bool), np.zeros(len(unrated))
    for flow_mw, limit_mw in _settled_flows_mw(run, days):
        passed = passed | (flow_mw > limit_mw + _ROUNDING_MW)
        highest_mw = np.maximum(highest_mw, flow_mw.max(axis=0))
    for k in np.flatnonzero(unrated & passed.any(axis=0)):
        limits_mw = dict.fromkeys(f"{mw:,.0f}" for mw in np.sort(case.tie_limit_mw[:, k])[[0, -1]])
        first = "the first " if len(passed) < run.samples else ""
        often = f"on {100 * passed[:, k].mean():.3g}% of {first}{len(passed):,} days"
        if _has_every_flow(run):
            often = f"in {passed[:, k].sum():,} of {case.slots:,} slots"
        yield (
            f"Tie {case.spec.ties[k].name} has no emergency rating. Its settled flow exceeds its "
            f"limit of {' to '.join(limits_mw)} MW {often}, and reaches {highest_mw[k]:,.0f} MW."
        )


def _has_every_flow(run: RunFile) -> bool:
    return run.is_exact and run.has("plain_flow_mw")


def _settled_flows_mw(run: RunFile, days: slice) -> Iterator[tuple[Floats, Floats]]:
    """Each [day, tie] under one loss in one slot, with the limits; or all at once, [slot, tie]."""
    if _has_every_flow(run):
        yield run.read("plain_flow_mw"), run.case.tie_limit_mw * run.ties[1]
        return
    for slot in range(run.case.slots):
        probe, errors = Probe(run.system, run.by_loss(slot)), Draws(*run.errors(days, slot))
        shape = len(probe.setups), len(errors.step_mw)
        (places, picked), changes_mw = np.indices(shape), np.zeros((*shape, len(probe.before_mw)))
        for own, events in probe.events(errors, picked.ravel(), places.ravel()):
            found_mw = settled_flow_mw(events.batch, simulate_the_equilibrium(events.batch))
            changes_mw[np.unravel_index(own, shape)] = found_mw
        for setup, change_mw in zip(probe.setups, changes_mw, strict=True):
            flow_mw = np.maximum(np.abs(setup.flow_mw), np.abs(setup.flow_mw + change_mw))
            yield (
                flow_mw * (setup.tie_fraction > 0),
                run.case.tie_limit_mw[slot] * setup.tie_fraction,
            )


def _errors(run: RunFile) -> Iterator[str]:
    case, days, errors = run.case, run.days, run.days.errors or run.dispatched.errors
    synthetic = not days.measured and errors.model.source == SYNTHETIC
    changes = case.spec.uncertainty.step == "change"
    if case.region_capacity_mw.any() and run.is_exact:
        is_off = case.spec.uncertainty.step == "none"
        cause = "uncertainty.step is none" if is_off else "the case states none"
        yield f"Forecast errors are not tested, since {cause}."
    elif case.region_capacity_mw.any() and (synthetic or changes):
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


def _preset(run: RunFile) -> Iterator[str]:
    spec = run.case.spec
    if spec.preset and (limits := limits_taken(spec.preset, spec.security.model_dump())):
        yield (
            f"These limits are the preset's, and your grid code has the last word: "
            f"{', '.join(map(str, limits))}."
        )


def _tripping_pumps(run: RunFile) -> Iterator[str]:
    products = run.case.products
    held_mw = products.held_mw(run.dispatched.plan.schedule)[0] @ products.trips_pumps
    if held_mw.any():
        yield (
            f"Up to {held_mw.max():,.0f} MW of reserve is pumps that trip. Their inertia is taken "
            "to stay for the rest of the event."
        )


def _inertia_without_a_rotor(run: RunFile) -> Iterator[str]:
    plants = run.case.spec.renewables
    inertia_s = np.array([plant.inertia_s * (plant.kind == "pv") for plant in plants])
    if (energy_mws := (run.case.forecast_mw @ inertia_s).max()) > 0:
        yield (
            f"Up to {energy_mws:,.0f} MW s of PV's synthetic inertia counts, as far as "
            "its converters' ratings allow, though no power is held back for it."
        )
