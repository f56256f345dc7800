"""Whether the kernel is vectorised, and how near it comes to the core's peak."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from functools import partial
from unittest import mock

import numpy as np

from testbed.dynamics.batch import EventBatch
from testbed.dynamics.kernel import code, compiling
from testbed.dynamics.kernel.code import Local, Memory
from testbed.dynamics.simulator import simulate
from validation.benchmark.measure import Row, in_turns

# Operations of the equations in each of a step's four stages, and of ending the step. A fused
# multiply-add counts two, a minimum or maximum one. Following the indicators is not counted.
_PER_TIE, _PER_RESPONDER, _PER_TURBINE, _PER_REGION, _PER_STATE = 10, 10, 5, 7, 6
_PEAK_ROUNDS, _PEAK_CHAINS = 10_000_000, 10
_X86_ARITHMETIC = re.compile(
    r"^\s*v?(?:fn?m(?:add|sub)\d*|add|sub|mul|div|min|max)([ps])s\s.*([xyz]mm)", re.M
)


def _peak(table: Memory, *_: Memory) -> None:
    """Independent chains of multiply-adds that never leave the registers."""
    chains, x = [Local(table[row]) for row in range(_PEAK_CHAINS)], table[_PEAK_CHAINS]
    for _round in code.steps(_PEAK_ROUNDS):
        for chain in chains:
            chain.value = code.fma(chain.value, x, x)
    for row, chain in enumerate(chains):
        table[row] = chain.value


def rows(batch: EventBatch) -> Iterator[Row]:
    with mock.patch.object(compiling, "run", wraps=compiling.run) as spy:
        simulate(batch)
    layouts = spy.call_args.args[0]
    kernel, module = compiling.kernel_for(layouts, math.inf)[0], compiling.module_for(layouts[0])
    kinds = Counter(_X86_ARITHMETIC.findall(compiling.machine().emit_assembly(module)))
    if kinds:
        (kind, registers), count = kinds.most_common(1)[0]
        detail = f"{count:,} of {kinds.total():,} in the assembly, on `{registers}` registers"
        share = count * (kind == "p") / kinds.total()
        yield Row("Share of vector instructions in single-precision arithmetic", share, detail)

    structure, used = batch.structure, np.flatnonzero(batch.up_mw.any(axis=0))
    turbines = sum(structure.shapes[r].reheat_s > 0 for r in used)
    counts = np.array([len(structure.tie_ends), len(used), turbines, structure.regions])
    per_step = 4 * counts @ [_PER_TIE, _PER_RESPONDER, _PER_TURBINE, _PER_REGION]
    steps = sum(call.args[1].steps * call.args[2].shape[1] for call in spy.call_args_list)
    table = np.full((_PEAK_CHAINS + 1, kernel.lanes), 0.5, np.float32)
    machine_code = compiling.machine().emit_object(compiling.optimised(_peak, kernel.lanes))
    chains = compiling.loaded(machine_code, kernel.lanes)
    peak = partial(chains.function, table.ctypes.data, *[None] * (compiling.ARGUMENTS - 1))
    own_s, peak_s = in_turns(15, partial(simulate, batch), peak)
    own = steps * (per_step + _PER_STATE * counts.sum()) / own_s
    most = 2 * _PEAK_CHAINS * _PEAK_ROUNDS * kernel.lanes / peak_s
    detail = f"{own / 1e9:.0f} of {most / 1e9:.0f} GFLOP/s; {steps / len(batch):.0f} steps an event"
    yield Row("Share of the core's peak rate of multiply-adds", own / most, detail)
