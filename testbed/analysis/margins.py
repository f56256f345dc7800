"""Plain N-1 by slot and region: the loss that binds without forecast errors, and its margin."""

from collections.abc import Iterator

import numpy as np

from testbed.case.base import Record
from testbed.record.reading import RunFile

_OF_THE_LOSS = "nadir_hz", "rocof_hz_per_s", "settled_hz", "zenith_hz"


class Margin(Record):
    slot: int
    start: str
    region: str
    loss: str  # the one that comes nearest to a limit, or passes it furthest
    loss_mw: float  # negative for demand or export
    # Of that loss, as deviations from nominal.
    nadir_hz: float
    rocof_hz_per_s: float
    settled_hz: float
    zenith_hz: float
    indicator: str  # whose limit binds
    margin: float  # the share of that limit that is left; negative where it is broken


def margins(run: RunFile) -> Iterator[Margin]:
    """None for a run file that has no events without errors."""
    if not run.has("plain_magnitude"):
        return
    case, losses = run.case, run.read("plain_loss")
    shares = run.read("plain_magnitude") / run.limits.values
    columns = {
        "loss": np.array(run.losses.names, object)[losses],
        "loss_mw": np.take_along_axis(run.loss_mw, losses, 1),
        **{name: run.read(f"plain_{name}").astype(float).round(6) for name in _OF_THE_LOSS},
        "indicator": np.array(run.limits.indicators, object)[shares.argmax(axis=2)],
        "margin": 1 - shares.max(axis=2),
    }
    for slot, by_region in enumerate(zip(*(it.tolist() for it in columns.values()), strict=True)):
        start = case.slot_start(slot).isoformat()
        for region, *cells in zip(case.region_names, *by_region, strict=True):
            yield Margin(
                slot=slot, start=start, region=region, **dict(zip(columns, cells, strict=True))
            )
