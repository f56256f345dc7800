"""Whether the kernel is vectorised, and how near it comes to the core's peak."""

import re
from collections import Counter
from collections.abc import Iterator
from functools import partial
from typing import Any
from unittest import mock

import numba
import numpy as np

from testbed.dynamics import kernel
from testbed.dynamics.batch import EventBatch
from testbed.dynamics.lanes import LANES, load, store
from testbed.dynamics.simulator import simulate
from validation.benchmark.measure import Row, in_turns

# Operations of the equations in each of a step's four stages, and of ending the step. A fused
# multiply-add counts two, a minimum or maximum one. Following the indicators is not counted.
_PER_TIE, _PER_RESPONDER, _PER_TURBINE, _PER_REGION, _PER_STATE = 10, 10, 5, 7, 6
_PEAK_ROUNDS, _PEAK_CHAINS = 2_000_000, 6
_X86_ARITHMETIC = re.compile(
    r"^\s*v?(?:fn?m(?:add|sub)\d*|add|sub|mul|div|min|max)([ps])s\s.*([xyz]mm)", re.M
)


@numba.njit
def _peak(table: np.ndarray) -> None:
    """Independent chains of multiply-adds that never leave the registers."""
    a, b, c, d = load(table, 0), load(table, 1), load(table, 2), load(table, 3)
    e, f, x = load(table, 4), load(table, 5), load(table, 6)
    for _ in range(_PEAK_ROUNDS):
        a, b, c, d, e, f = a * x + x, b * x + x, c * x + x, d * x + x, e * x + x, f * x + x
    store(table, 7, a + b + c + d + e + f)


def rows(batch: EventBatch) -> Iterator[Row]:
    # What comes from numba's cache has no assembly to show, so the kernel is compiled afresh.
    fresh: Any = numba.jit(**kernel.integrate.targetoptions)(kernel.integrate.py_func)
    with mock.patch.object(kernel, "integrate", wraps=fresh) as spy:
        simulate(batch)
    kinds = Counter(_X86_ARITHMETIC.findall(fresh.inspect_asm(fresh.signatures[0])))
    if kinds:
        (kind, registers), count = kinds.most_common(1)[0]
        detail = f"{count:,} of {kinds.total():,} in the assembly, on `{registers}` registers"
        share = count * (kind == "p") / kinds.total()
        yield Row("Share of vector instructions in single-precision arithmetic", share, detail)

    structure, used = batch.structure, np.flatnonzero(batch.up_mw.any(axis=0))
    turbines = sum(structure.shapes[r].reheat_s > 0 for r in used)
    counts = np.array([len(structure.tie_ends), len(used), turbines, structure.regions])
    per_step = 4 * counts @ [_PER_TIE, _PER_RESPONDER, _PER_TURBINE, _PER_REGION]
    steps = sum(call.args[1].steps * len(call.args[4]) for call in spy.call_args_list)
    peak = partial(_peak, np.full((8, LANES), 0.5, np.float32))
    peak()
    own_s, peak_s = in_turns(15, partial(simulate, batch), peak)
    own = steps * (per_step + _PER_STATE * counts.sum()) / own_s
    most = 2 * _PEAK_CHAINS * _PEAK_ROUNDS * LANES / peak_s
    detail = f"{own / 1e9:.0f} of {most / 1e9:.0f} GFLOP/s; {steps / len(batch):.0f} steps an event"
    yield Row("Share of the core's peak rate of multiply-adds", own / most, detail)
