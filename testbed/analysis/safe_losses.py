"""The largest loss that each region could bear in a slot, on the run's own days."""

from dataclasses import replace

import numpy as np

from testbed.arrays import Floats, Ints
from testbed.case.base import Record
from testbed.record.reading import RunFile
from testbed.replay.setup import slot_events
from testbed.security.cvar import likely_tail, tail_of, tail_size
from testbed.security.evidence import Evidence
from testbed.security.violations import Outcome

_GRID, _THINNED_TAIL = 12, 8
_NEAR, _MOST_STEPS = 0.005, 12  # of a limit; and steps towards it


class SafeLoss(Record):
    """A deficit that takes no inertia or reserve along. A unit's trip does, so it is worse."""

    slot: int
    time: str
    region: str
    size_mw: float  # 0 where the forecast errors alone are too much
    start: str = ""  # of the slot, in full


def safe_losses(run: RunFile, evidence: Evidence, slot: int) -> list[SafeLoss]:
    sizes_mw = _LossSearch(run, evidence, slot).largest_mw()
    return [
        SafeLoss(**run.slot_fields(slot), region=region, size_mw=size_mw)
        for region, size_mw in zip(run.case.region_names, sizes_mw, strict=True)
    ]


class _LossSearch:
    def __init__(self, run: RunFile, evidence: Evidence, slot: int) -> None:
        self._run, self._evidence, self._setup = run, evidence, run.setup(slot)
        self._error_mw, self._step_mw = run.errors(slice(None), slot)
        tail = tail_size(run.samples, run.limits.beta) + 1
        # Days with the same errors, as where there are none, need one event between them.
        varies = bool(np.ptp(self._step_mw, axis=0).any() or np.ptp(self._error_mw, axis=0).any())
        self._tail = likely_tail(self._step_mw, tail) if varies else np.zeros(1, int)
        self._stride = max(1, tail // _THINNED_TAIL) if varies else 1
        regions, shares = len(run.case.region_names), self._setup.coupling.shares
        self._tested_mw, self._shares = shares[regions], shares[:regions].copy()
        # A loss falls like its region's forecast error, or where the contingency does.
        if (size_mw := max(self._setup.contingency_mw)) > 0:
            self._shares[np.argmax(self._setup.contingency_mw)] = self._tested_mw / size_mw

    def largest_mw(self) -> Floats:
        """Guess from a grid of sizes on a thinned tail, then close in on the whole tail."""
        setup, regions = self._setup, np.arange(len(self._shares))
        most_mw = sum(setup.reserve_mw) + sum(setup.damping_mw_per_hz) * self._run.limits.nadir_hz
        most_mw += sum(-mw for mw in setup.switch_mw if mw < 0) + 1e-3
        grid_mw = most_mw * np.linspace(0, 1, _GRID)
        rough = self._over_limit(
            regions.repeat(_GRID), np.tile(grid_mw, len(regions)), thinned=True
        )
        rough = np.maximum.accumulate(rough.reshape(-1, _GRID), axis=1) + 1e-9 * np.arange(_GRID)
        safe_mw, unsafe_mw, aim = (
            0.0 * regions,
            np.full(len(regions), 1.01 * most_mw),
            1 - _NEAR / 2,
        )
        tried_mw, left = np.array([np.interp(aim, row, grid_mw) for row in rough]), regions
        for step in range(_MOST_STEPS):
            ratios = self._over_limit(left, tried_mw[left], thinned=False)
            safe_mw[left[ratios <= 1]] = tried_mw[left[ratios <= 1]]
            unsafe_mw[left[ratios > 1]] = tried_mw[left[ratios > 1]]
            for z, ratio in zip(left, ratios, strict=True):
                scaled = rough[z] * ratio / np.interp(tried_mw[z], grid_mw, rough[z])
                tried_mw[z] = np.interp(aim, scaled, grid_mw)
                if step > 2 or not safe_mw[z] <= tried_mw[z] < unsafe_mw[z]:
                    tried_mw[z] = (safe_mw[z] + unsafe_mw[z]) / 2
            wide = (unsafe_mw - safe_mw > _NEAR * unsafe_mw)[left]
            if not len(left := left[wide & ((ratios > 1) | (ratios < 1 - _NEAR))]):
                break
        return safe_mw

    def _over_limit(self, regions: Ints, sizes_mw: Floats, thinned: bool) -> Floats:
        """The highest CVaR over its limit, for [point] losses; by its bound if there is one."""
        run, stride = self._run, self._stride if thinned else 1
        rows = self._tail[stride // 2 :: stride]
        errors_mw = (
            np.vstack([mw[rows], 0 * mw[:1]]).repeat(len(regions), axis=0)  # the last has none
            for mw in (self._error_mw, self._step_mw)
        )
        batch = slot_events(run.system, self._setup, *errors_mw).batch
        instead_mw = np.tile(
            sizes_mw[:, None] * self._shares[regions] - self._tested_mw, (len(rows) + 1, 1)
        )
        batch = replace(batch, disturbance_mw=batch.disturbance_mw + instead_mw)
        falls = ~run.limits.rises
        found = Outcome.simulate(batch, run.limits).magnitudes(run.limits)[..., falls]
        found = found.reshape(-1, len(regions), *found.shape[1:])
        tail = tail_of(found[:-1], run.limits.beta, run.samples / stride)
        bound = tail.upper_bound(self._evidence.upper_alpha, run.limits.unseen[falls])
        highest = np.maximum(tail.cvar if thinned or np.isinf(bound).any() else bound, found[-1])
        return np.asarray((highest / run.limits.values[falls]).max(axis=(1, 2))).clip(min=1e-9)
