"""Charts of the schedule as it was played, at the forecast."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from testbed.analysis.safe_losses import SafeLoss
from testbed.analysis.standing import UNDECIDED
from testbed.arrays import Floats, Ints
from testbed.record.reading import RunFile
from testbed.report.charts import shapes
from testbed.report.charts.shapes import Chart, Heatmap, Panel, Trace, named_series, slot_times

Layer = tuple[str, str, Floats]  # label, colour, and MW by [slot, region]

_NOISE_MW = 1e-3


def _stacks(run: RunFile, layers: Sequence[Layer]) -> list[Panel]:
    used = [layer for layer in layers if np.abs(layer[2]).max() > _NOISE_MW] or layers[:1]
    return [
        Panel(name, [Trace(label, mw[:, z], colour, "stack") for label, colour, mw in used])
        for z, name in enumerate(run.case.region_names)
    ]


def _by_kind(run: RunFile, values_mw: Floats, suffix: str = "") -> list[Layer]:
    spec = run.case.spec
    kinds = ["unit"] * len(spec.units) + ["link"] * len(spec.interconnectors)
    kinds += ["demand"] * len(spec.demand_response) + [plant.kind for plant in spec.renewables]
    kinds += ["store"] * len(spec.storage)
    return [
        (label + suffix, colour, values_mw * (np.array(kinds) == kind) @ run.case.homes)
        for kind, label, colour in (
            ("unit", "Generating units", shapes.GREY),
            ("link", "Interconnectors", shapes.ORANGE),
            ("demand", "Demand response", shapes.BROWN),
            ("wind", "Wind", shapes.SKY),
            ("pv", "PV", shapes.YELLOW),
            ("other", "Other renewables", shapes.BLUE),
            ("store", "Storage", shapes.GREEN),
        )
    ]


def _ways(run: RunFile) -> list[tuple[str, int, str]]:
    """The name of each direction's reserve, its sign, and what its labels end with."""
    return [("reserve_mw", 1, ""), ("down_reserve_mw", -1, ", down")][: run.system.ways]


def dispatch(run: RunFile) -> Chart:
    layers = _by_kind(run, run.of_resources("output_mw"))
    layers.append(("From other regions", shapes.PURPLE, -run.read("export_mw")))
    layers.append(("Not served", shapes.RED, run.read("unserved_mw")))
    panels = [
        Panel(panel.title, [*panel.series, Trace("Load", load_mw, shapes.BLACK)])
        for panel, load_mw in zip(_stacks(run, layers), run.read("load_mw").T, strict=True)
    ]
    caption = "At the forecast. Exports and charging are below zero."
    return Chart("What meets the load", caption, "Power, MW", panels, slot_times(run.case))


def _reserve(run: RunFile, title: str, layers: Sequence[Layer]) -> Chart:
    caption = "Power held ready to answer a fall in frequency. " + (
        "Reserve against a rise is below zero."
        if run.case.judges_rises
        else "None is scheduled against a rise, since the case has no zenith limit."
    )
    return Chart(
        title, caption, "Reserve, MW", _stacks(run, layers), slot_times(run.case), digits=1
    )


def reserve_by_holder(run: RunFile) -> Chart:
    layers = [
        layer
        for name, sign, suffix in _ways(run)
        for layer in _by_kind(run, sign * run.of_resources(name), suffix)
    ]
    return _reserve(run, "Who holds the reserve", layers)


def reserve_by_product(run: RunFile) -> Chart:
    products, layers = run.case.products, []
    responses = [response or "no response" for response in products.responses]
    for name, sign, suffix in _ways(run):
        total_mw = run.of_resources(name)
        offers_mw = run.read(f"offer_{name}") if len(products.offer_hosts) else total_mw[:, :0]
        own_mw = products.summed(np.hstack([total_mw, -offers_mw])).clip(min=0)
        held_mw, homes = sign * np.hstack([own_mw, offers_mw]), run.case.homes[products.hosts]
        layers += [
            (product + suffix, colour, held_mw * (np.array(responses) == product) @ homes)
            for product, colour in shapes.coloured([*run.case.spec.responses, *responses]).items()
        ]
    return _reserve(run, "Reserve by product", layers)


def _regions_stacked(run: RunFile, title: str, caption: str, label: str, values: Floats) -> Chart:
    panel = Panel("", named_series(run.case.region_names, values, "stack"))
    return Chart(title, caption, label, [panel], slot_times(run.case))


def inertia(run: RunFile) -> Chart:
    caption = "Spinning and synthetic, before any loss. More of it slows a fall."
    energy_mws = run.read("kinetic_energy_mws")
    return _regions_stacked(run, "Inertia", caption, "Kinetic energy, MW s", energy_mws)


def units_online(run: RunFile) -> Chart:
    units = run.case.spec.units
    online = run.read("committed")[:, : len(units)] @ run.case.membership(units)
    caption = f"Of {len(units)} generating units."
    return _regions_stacked(run, "Units online", caption, "Units", online)


def commitment(run: RunFile) -> Heatmap:
    units = run.case.spec.units
    output_mw, online = (run.read(name)[:, : len(units)] for name in ("output_mw", "committed"))
    most_mw = np.array([unit.max_output_mw or np.inf for unit in units])
    return Heatmap(
        "Commitment, unit by unit",
        "A blank cell is a unit that is offline.",
        "Output, % of capacity",
        [unit.name for unit in units],
        slot_times(run.case),
        np.where(online > 0, 100 * output_mw / most_mw, np.nan).T,
        shapes.BLUES,
        100,
        blank="offline",
    )


def curtailment(run: RunFile) -> Chart | None:
    case, forecast_mw = run.case, run.read("forecast_mw")
    if not forecast_mw.any():
        return None
    homes = case.membership(case.spec.renewables)
    unused_mw = (forecast_mw - run.read("plant_output_mw")).clip(min=0)
    held_mw = np.minimum(run.read("plant_reserve_mw"), unused_mw)
    layers = [
        ("Held back as reserve", shapes.SKY, held_mw @ homes),
        ("Curtailed", shapes.ORANGE, (unused_mw - held_mw) @ homes),
    ]
    caption = (
        f"{unused_mw.sum() * case.slot_h:,.0f} MWh of renewable energy is not used, which is "
        f"{unused_mw.sum() / forecast_mw.sum():.1%} of the forecast."
    )
    panels = _stacks(run, layers)
    if unused_mw.max() <= _NOISE_MW:
        caption, panels = "There is none: all renewable energy is used.", []
    return Chart("Curtailment", caption, "Unused power, MW", panels, slot_times(case), digits=1)


def losses(run: RunFile, binding: Sequence[str]) -> Chart:
    """`binding` names each slot's binding loss."""
    indices = [run.losses.names.index(name) for name in binding]
    binding_mw = run.loss_mw[np.arange(run.case.slots), indices]
    output_mw = run.read("output_mw")[:, : len(run.case.spec.units)]
    series = [
        Trace("Largest tested loss", np.nanmax(run.loss_mw, axis=1, initial=0), shapes.GREY),
        Trace("Largest output of a unit", output_mw.max(axis=1), shapes.BLACK, "dotted"),
    ]
    named = [name for name, _ in Counter(binding).most_common(len(shapes.PALETTE) - 1)]
    for name, colour in shapes.coloured(named).items():
        size_mw = np.where(np.array(binding) == name, binding_mw, np.nan)
        series.append(Trace(f"Binds: {name}", size_mw, colour, "dots"))
    if (others := ~np.isin(binding, named)).any():
        size_mw = np.where(others, binding_mw, np.nan)
        series.append(Trace("Binds: another", size_mw, shapes.GREY, "dots", notes=binding))
    binds = "in a slot" if run.is_exact else "on most of a slot's worst days"
    caption = (
        f"A loss binds where it is the worst one {binds}. A unit that runs "
        "above the largest tested loss is not covered. Lost demand is below zero."
    )
    panels = [Panel("", series)]
    return Chart("The binding loss", caption, "Size, MW", panels, slot_times(run.case))


def safe_losses(run: RunFile, found: Sequence[SafeLoss], states: Ints) -> Chart | None:
    """`states` are [slot, item]."""
    if not found:
        return None
    slots, times = list(dict.fromkeys(each.slot for each in found)), slot_times(run.case)
    size_mw = np.reshape([each.size_mw for each in found], (len(slots), -1))
    # Where too few days show no loss to be safe, that is no sign that none is.
    is_unknown = (size_mw == 0) & (states[slots].max(axis=1, keepdims=True) == UNDECIDED)
    if is_unknown.all():
        return None
    size_mw = np.where(is_unknown, np.nan, size_mw)
    caption = "The largest deficit that each region " + (
        "can bear."
        if run.is_exact
        else "is shown to bear on top of the forecast errors; few replayed days show little."
    )
    caption += " A unit's trip of that size is worse, since its inertia and reserve go with it."
    if len(slots) < run.case.slots:
        caption += f" These are the {len(slots)} worst slots, in time order."
    panels = [Panel("", named_series(run.case.region_names, size_mw))]
    steps = [times[slot] for slot in slots]
    return Chart("The largest safe loss", caption, "Size, MW", panels, steps)
