"""Charts of single events, second by second."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from testbed.analysis.logged import read_outcome
from testbed.analysis.tested import loss_in_words
from testbed.arrays import Floats
from testbed.dynamics.batch import EventBatch
from testbed.dynamics.course import FLOW, FREQUENCY, LOST, RESPONSE, SHED
from testbed.dynamics.simulator import trace
from testbed.exceptions import InputError
from testbed.record.reading import RunFile
from testbed.replay import setup
from testbed.report.charts.shapes import Chart, Panel, named_series
from testbed.security.indicators import NADIR
from testbed.security.limits import Limits
from testbed.security.violations import Outcome, worse_start

EVENTS_PER_SLOT, MOST_REGIONS_DRAWN = 3, 7
MOST_POINTS = 241  # eight a second by default, which follows a swing between regions

_WORST_TRACED, _FINE_POINTS = 3, 1201
_UNFINISHED_HZ = 0.01
_SECONDS = "Seconds after the loss"


class _Event(NamedTuple):
    slot: int
    loss: int
    batch: EventBatch
    outcome: Outcome
    row: int  # of the outcome
    scale: Limits  # that the outcome is measured against


def _deviation(run: RunFile) -> str:
    return f"Deviation from {run.case.spec.nominal_hz} Hz, in Hz"


def _thinned(values: Floats, points: int) -> Floats:
    """Fewer rows of [time, signal], with each signal's lowest and highest value kept."""
    step = (len(values) - 1) / (points - 1)
    kept = values[np.round(np.arange(points) * step).astype(int)]
    signals = np.arange(values.shape[1])
    for rows in (values.argmax(axis=0), values.argmin(axis=0)):
        kept[np.ceil(rows / step).astype(int).clip(max=points - 1), signals] = values[rows, signals]
    return kept


def slot_events(run: RunFile, slot: int, points: int) -> Chart:
    """Some of a slot's events, simulated again."""
    plain = _plain_events(run, slot, points)
    panels = plain if run.is_exact else [*plain, *_sampled_events(run, slot, points)[len(plain) :]]
    caption = "Each panel has its own scale. The limit on the rate of change is not drawn."
    if len(run.case.region_names) > MOST_REGIONS_DRAWN:
        caption += f" It shows the {MOST_REGIONS_DRAWN} regions that are worst off."
    return Chart("", caption, _deviation(run), panels, x_label=_SECONDS, digits=3, shares_y=False)


def _plain_events(run: RunFile, slot: int, points: int) -> list[Panel]:
    """With no forecast error: the regions' worst losses; or in a sampled run, one that fails."""
    if run.is_exact:
        severity, losses = read_outcome(run, slot).severity(run.limits)[0], run.worst_loss(slot)[0]
    elif run.has("plain_loss"):
        severity = (run.read("plain_magnitude", slot) / run.limits.values).max(axis=1)
        losses = run.read("plain_loss", slot)
    else:
        return []
    most = EVENTS_PER_SLOT if run.is_exact else int(severity.max() > 1)
    no_error_mw, panels = np.zeros((1, len(severity)), np.float32), []
    for loss in list(dict.fromkeys(losses[np.argsort(-severity, kind="stable")].tolist()))[:most]:
        batch = setup.slot_events(run.system, run.setup(slot, loss), no_error_mw, no_error_mw).batch
        limits = run.losses.limits[loss]
        outcome = Outcome.simulate(batch, limits)
        panel = _event(run, _Event(slot, loss, batch, outcome, 0, limits), "With", points)
        worst_in = ", ".join(np.array(run.case.region_names)[losses == loss])
        title = f"The worst loss for {worst_in}" if run.is_exact else "With no forecast error"
        panels.append(replace(panel, title=title))
    return panels


def _sampled_events(run: RunFile, slot: int, points: int) -> list[Panel]:
    """A typical day, one at the limit and the worst, each under its worst loss."""
    outcome = read_outcome(run, slot)
    by_region = outcome.severity(run.limits)
    severity = by_region.max(axis=1)
    order = np.argsort(severity, kind="stable")
    if severity.min() <= 1 < severity.max():
        middle = "Nearest to the limit", np.abs(severity - 1).argmin()
    else:
        title = f"One day in {1 / (1 - run.limits.beta):.0f}"
        middle = title, order[int(run.limits.beta * (run.samples - 1))]
    chosen = ("A typical day", order[run.samples // 2]), middle, ("The worst day", order[-1])
    panels = []
    for title, sample in chosen:
        day, worse = slice(sample, sample + 1), severity > severity[sample]
        loss = int(run.worst_loss(slot, day)[0, by_region[sample].argmax()])
        event = _Event(
            slot, loss, run.events(day, slot, loss).batch, outcome, int(sample), run.limits
        )
        panel = _event(run, event, f"Day {sample}, with", points)
        rarity = f" Worse on {worse.sum():,} of {run.samples:,} days." if worse.any() else ""
        panels.append(replace(panel, title=title, note=panel.note + rarity))
    return panels


def _event(run: RunFile, event: _Event, lead: str, points: int) -> Panel:
    slot, loss, batch, outcome, sample, scale = event
    shares = outcome.magnitudes(scale)[sample] / scale.values  # [region, indicator]
    region, index = np.unravel_index(shares.argmax(), shares.shape)
    limits = run.losses.limits[loss]
    batch = worse_start(batch, limits)
    duration_s = batch.structure.duration_s
    deviation_hz = trace(batch, np.linspace(0, duration_s, _FINE_POINTS)).frequency_hz[0]
    indicator = run.limits.judged[index]
    cause = loss_in_words(run, slot, loss)
    if scripted_mw := run.setup(slot).scripted_mw.sum():
        cause += f" and a scripted step of {scripted_mw:,.0f} MW"
    note = (
        f"{lead} {cause}: the {indicator.measure} in "
        f"{run.case.region_names[region]} is {shares.max():,.0%} of its limit."
    )
    if batch.has_no_inertia.any():
        note = f"{lead} {cause}: no inertia is left online, which counts as a collapse."
    elif outcome.swing_growing[sample].any():
        note += " A swing keeps growing, which counts as a collapse."
    elif outcome.collapsed(run.limits)[sample].any():
        note += f" Past {limits.collapse_hz:g} Hz it is a collapse, and beyond the model."
    elif indicator == NADIR and (
        shares.max() * limits.nadir_hz > _UNFINISHED_HZ - deviation_hz[:, region].min()
    ):
        note += f" It falls further after {duration_s:g} s."
    series = named_series(run.case.region_names, _thinned(deviation_hz, points))
    drawn = np.sort(np.argsort(-shares.max(axis=1))[:MOST_REGIONS_DRAWN])
    lines = [-limits.nadir_hz, *filter(None, [limits.zenith_hz])]
    return Panel("", [series[z] for z in drawn], lines, np.linspace(0, duration_s, points), note)


def worst_traces(run: RunFile) -> list[Chart]:
    """The day's worst events as the run logged them: deviation, response and any ties' flows."""
    case, first = run.case, slice(_WORST_TRACED)
    events = zip(run.read("worst_sample", first), run.read("worst_slot", first), strict=True)
    titles = [
        f"{'In' if run.is_exact else f'Day {sample},'} {case.slot_label(int(slot))}"
        for sample, slot in events
    ]
    time_s = np.linspace(0, run.read("trace_time")[-1], MOST_POINTS)

    def chart(title: str, label: str, names: list[str], values: Floats, *lines: float) -> Chart:
        panels = [
            Panel(event, named_series(names, _thinned(signals, MOST_POINTS)), lines, time_s)
            for event, signals in zip(titles, values, strict=True)
        ]
        return Chart(title, "", label, panels, x_label=_SECONDS, digits=3 if lines else 1)

    regions, ties = case.region_names, [tie.name for tie in case.spec.ties]
    deviation_hz = run.read("trace_frequency_hz", first)
    homes = np.eye(len(regions))[run.system.pool_region]
    response_mw = run.read("trace_response_mw", first) @ homes
    lines = -run.limits.nadir_hz, *filter(None, [run.limits.zenith_hz])
    charts = [
        chart("Deviation of frequency", _deviation(run), regions, deviation_hz, *lines),
        chart("Primary response", "Response, MW", regions, response_mw),
    ]
    if ties:
        flow_mw = run.read("trace_flow_mw", first)
        charts.append(chart("Flow on the ties", "Change of flow, MW", ties, flow_mw))
    return charts


def one_event(table: pd.DataFrame) -> list[Chart]:
    """From the table of its course."""
    if "time_s" not in table or not any(str(name).endswith(FREQUENCY) for name in table):
        raise InputError(f"the table needs time_s and REGION{FREQUENCY}, as trace_event gives them")
    if "event" in table and table["event"].nunique() != 1:
        raise InputError("the figure shows one event. Choose it, as in table[table.event == 0]")
    table, charts = table.dropna(axis=1, how="all"), []
    for label, endings in (
        ("Deviation, Hz", {FREQUENCY: ""}),
        ("Power, MW", {RESPONSE: "", SHED: ": shed", LOST: ": lost"}),
        ("Change of flow, MW", {FLOW: ""}),
    ):
        names = {
            column: column.removesuffix(ending) + word
            for column in map(str, table)
            for ending, word in endings.items()
            if column.endswith(ending) and (ending != LOST or table[column].any())
        }
        if names:
            series = named_series(list(names.values()), table[list(names)].to_numpy(float))
            panel = Panel("", series, x=table["time_s"].to_numpy(float))
            charts.append(Chart("", "", label, [panel], x_label=_SECONDS))
    return charts
