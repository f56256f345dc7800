"""Which of a slot's results a screen may estimate, and beyond what values they must be exact."""

import math

import numpy as np

from testbed.arrays import Floats
from testbed.replay.probing import Probe
from testbed.replay.quantities import quantities_of
from testbed.security.indicators import INDICATORS, NADIR, RISING_ROCOF, ROCOF, SETTLED, ZENITH

_NEAR_A_RELAY = 0.9  # of its setting
_FLOWS = "highest_settled_flow_mw", "lowest_settled_flow_mw"


class Bars:
    """`rows` are those of `Quantities` that are predicted. The other arrays follow them."""

    def __init__(self, probe: Probe) -> None:
        self._probe, case = probe, probe.case
        self.quantities = quantities = quantities_of(case)
        limits, each = quantities.limits, np.arange(quantities.count)
        self._of = {name: each[rows] for name, rows in quantities.rows.items()}
        self._magnitudes = quantities.magnitudes(each)
        relays = self._relays()
        matters = case.judges_rises or np.isfinite(relays[self._of[RISING_ROCOF.variable]]).any()
        names = [it.variable for it in INDICATORS if it != RISING_ROCOF or matters]
        names += ["coi_nadir_hz", "coi_rocof_hz_per_s", "peak_flow_mw"]
        names += _FLOWS if len(case.rated_ties) else ()
        self.rows = np.hstack([self._magnitudes.ravel(), *(self._of[name] for name in names)])
        self._limit = np.full(quantities.count, np.nan)
        for it in INDICATORS:
            usual = limits.rocof_hz_per_s if it.is_rate else limits.nadir_hz
            self._limit[self._of[it.variable]] = dict(limits.stated).get(it, usual)
        self._limit[self._magnitudes] = limits.values[:, None]
        self._limit[self._of["coi_nadir_hz"]] = limits.nadir_hz
        self._limit[self._of["coi_rocof_hz_per_s"]] = limits.rocof_hz_per_s
        self.relay = relays[self.rows].astype(np.float32)

    def _relays(self) -> Floats:
        """A loss that may come near one is simulated, even if it is not the worst: it may jump."""
        probe, bars = self._probe, np.full(self.quantities.count, np.inf)
        for switch in (*probe.system.structure.switches, *probe.setups[0].switches):
            settings = {
                **dict.fromkeys([NADIR, SETTLED], switch.below_hz),
                **dict.fromkeys([ROCOF, RISING_ROCOF], switch.rocof_hz_per_s),
                ZENITH: switch.above_hz,
            }
            for it, setting in settings.items():
                row = self._of[it.variable][switch.region]
                bars[row] = min(bars[row], _NEAR_A_RELAY * setting or np.inf)
        return bars

    def set_scales(self, pilot: Floats) -> None:
        """Each row's limit; for a flow, its range both ways in the [loss, row, day] pilot."""
        limit = self._limit[self.rows]
        self.scale = np.where(np.isnan(limit), 2 * np.abs(pilot).max(axis=(0, 2)) + 1, limit)

    def set_tails(self, reached: Floats, share: float) -> None:
        """Below what so many of some [row, day] values reach, and below each limit."""
        case, limits, of = self._probe.case, self.quantities.limits, self._of
        rank = max(reached.shape[1] - 2 - math.ceil(share * reached.shape[1]), 0)

        def start_of_the_tail(values: Floats) -> Floats:
            return np.partition(values, rank, axis=-1)[..., rank]

        values = np.full((self.quantities.count, reached.shape[1]), -np.inf, np.float32)
        values[self.rows], bars = reached, np.full(self.quantities.count, np.inf)
        judged = np.minimum(start_of_the_tail(values[self._magnitudes]), limits.values[:, None])
        bars[self._magnitudes] = judged
        # A verdict may derive the magnitudes from these. A depth is the nadir or the settled fall.
        for it, own in zip(limits.judged, judged, strict=True):
            for rows in [of[it.variable], *([of[SETTLED.variable]] if it == NADIR else [])]:
                bars[rows] = np.minimum(bars[rows], own)
        for name in ("coi_nadir_hz", "coi_rocof_hz_per_s"):
            bars[of[name]] = self._limit[of[name]]
        rated = case.rated_ties
        in_service = np.max([it.tie_fraction[rated] for it in self._probe.setups], 0)
        rating_mw = case.emergency_rating_mw[rated] * in_service
        rows = np.array([of[name][rated] for name in _FLOWS])
        before_mw = np.outer([1, -1], self._probe.before_mw[rated])
        flow_mw = start_of_the_tail((values[rows] + before_mw[..., None]).max(axis=0))
        bars[rows] = np.minimum(flow_mw, rating_mw) - before_mw
        self.tail = bars[self.rows].astype(np.float32)

    def severity(self, predicted: Floats) -> Floats:
        """From [loss, row, day] to [loss, day]."""
        judged = self._magnitudes.size
        return np.asarray((predicted[:, :judged] / self.scale[:judged, None].astype("f4")).max(1))
