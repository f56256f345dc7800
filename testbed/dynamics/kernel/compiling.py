"""Compile the kernel, or take it from an earlier run, and call it.

A general kernel serves every system. One that has had enough work gets its own, with its loops
unrolled. The two give the same bits, so the choice shows only in the time.
"""

import ctypes
import threading
from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

import llvmlite.binding as llvm
import numpy as np
from llvmlite import ir

from testbed.arrays import Floats, Ints
from testbed.dynamics.kernel import block, integration, stored
from testbed.dynamics.kernel.code import Memory, Writer, writing
from testbed.dynamics.kernel.layout import Call, KernelLayout, TimeGrid
from testbed.dynamics.kernel.packing import Stated, pack, unpacked

# By then the general kernel has lost about the time that compiling takes.
WORTH_COMPILING_EVENT_STEPS = 1e7

_MORE_WORK_IF_PRUNED = 5
_MOST_ITEMS_IN_REGISTERS = 12
_MOST_FENCED_ITEMS = 24  # fences gain 6% at 14 items, nothing at 31, and lose 30% at 80
_MOST_UNROLLED_ITEMS = 150  # larger code no longer fits the processor's caches
_REMEMBERED_LAYOUTS = 256
_CACHE_LINE_BYTES = 64
ARGUMENTS = 2 + len(integration.Arrays._fields)
_PLAIN: Stated = frozenset({(KernelLayout, "rising"), (KernelLayout, "traced")})
_PLAIN_KINDS = _PLAIN, _PLAIN | {(KernelLayout, "offset")}

Shape = KernelLayout | Stated | None

_compiling = threading.Lock()


@dataclass(frozen=True, eq=False)
class Kernel:
    lanes: int
    function: Any  # releases the interpreter's lock while it runs
    engine: Any  # owns the machine code


@dataclass(eq=False)
class _Use:
    words: Ints
    stated: Stated
    event_steps: float = 0
    own: Kernel | None = None


_uses: OrderedDict[KernelLayout, _Use] = OrderedDict()


@cache
def _host() -> tuple[str, Any]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features()
    except RuntimeError:  # as on some ARM systems
        return "", llvm.FeatureMap()


def machine() -> Any:
    name, features = _host()
    return llvm.Target.from_default_triple().create_target_machine(
        name, features.flatten(), jit=True
    )


def vector_lanes() -> int:
    return 16 if _host()[1].get("avx512f") else 8


def optimised(write: Any, lanes: int, lightly: bool = False) -> Any:
    """LLVM's module. `write` takes a `Memory` for each argument, and no two of them may overlap."""
    module = ir.Module()
    kind = ir.FunctionType(ir.VoidType(), [ir.IntType(8).as_pointer()] * ARGUMENTS)
    function = ir.Function(module, kind, "kernel")
    # Unasked, LLVM spills vectors to a stack that is aligned to less, across the cache's lines.
    function.attributes.alignstack = _CACHE_LINE_BYTES
    function.attributes.add("nounwind")  # llvmlite writes the alignment only beside another
    for argument in function.args:
        argument.add_attribute("noalias")
    builder = ir.IRBuilder(function.append_basic_block())
    fuses = _host()[1].get("fma", "x86" not in llvm.get_default_triple())
    token = writing.set(Writer(builder, lanes, fuses))
    try:
        write(*map(Memory, function.args))
    finally:
        writing.reset(token)
    builder.ret_void()
    target, parsed = machine(), llvm.parse_assembly(str(module))
    parsed.triple, parsed.data_layout = target.triple, str(target.target_data)
    tuning = llvm.create_pipeline_tuning_options(speed_level=2)
    tuning.loop_unrolling = tuning.loop_vectorization = tuning.slp_vectorization = False
    passes = llvm.create_pass_builder(target, tuning)
    (_light_passes() if lightly else passes.getModulePassManager()).run(parsed, passes)
    return parsed


def loaded(code: bytes, lanes: int) -> Kernel:
    """From an object file."""
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    prototype = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * ARGUMENTS)
    return Kernel(lanes, prototype(engine.get_function_address("kernel")), engine)


def _light_passes() -> Any:
    """They leave the states in memory, with no fence between the stages."""
    manager = llvm.create_new_module_pass_manager()
    manager.add_sroa_pass()
    manager.add_instruction_combine_pass()
    manager.add_simplify_cfg_pass()
    return manager


def _items(layout: KernelLayout) -> int:
    responders = sum(len(region.responders) for region in layout.regions)
    return len(layout.regions) + responders + len(layout.ties) + len(layout.switches)


def module_for(shape: Shape) -> Any:
    """For one layout; or for all that use no more than what is stated; or for all."""
    items = _items(shape) if isinstance(shape, KernelLayout) else 0

    def write(words: Memory, call: Memory, *arrays: Memory) -> None:
        layout = shape if isinstance(shape, KernelLayout) else unpacked(KernelLayout, words, shape)
        fenced = _MOST_ITEMS_IN_REGISTERS < items <= _MOST_FENCED_ITEMS
        integration.integrate(layout, unpacked(Call, call), integration.Arrays(*arrays), fenced)

    return optimised(write, _lanes(shape), lightly=items > _MOST_FENCED_ITEMS)


def _lanes(shape: Shape) -> int:
    """A general kernel spreads its bookkeeping over two vectors."""
    return vector_lanes() * (1 if isinstance(shape, KernelLayout) else 2)


def _name(shape: Shape) -> str:
    stated = sorted(map(repr, shape)) if isinstance(shape, frozenset) else shape
    return repr((stated, llvm.get_default_triple(), _host()[0], _host()[1].flatten()))


def _kept(shape: Shape) -> Kernel | None:
    code = stored.read(_name(shape))
    return loaded(code, _lanes(shape)) if code else None


def _compile(shape: Shape) -> Kernel:
    if kernel := _kept(shape):
        return kernel
    stored.write(_name(shape), code := machine().emit_object(module_for(shape)))
    return loaded(code, _lanes(shape))


_general = lru_cache(maxsize=64)(_compile)


def _use_of(layout: KernelLayout) -> _Use:
    use = _uses.pop(layout) if layout in _uses else _Use(*pack(layout), own=_kept(layout))
    _uses[layout] = use
    if len(_uses) > _REMEMBERED_LAYOUTS:
        _uses.popitem(last=False)
    return use


def kernel_for(layouts: Sequence[KernelLayout], event_steps: float) -> tuple[Kernel, Ints]:
    """For the first of these, with its words. The second, if any, also has its idle responders.

    Few calls share the same idle ones, so a kernel without them takes more work to earn.
    """
    with _compiling:
        uses = list(map(_use_of, layouts))
        for layout, use in zip(layouts, uses, strict=True):
            use.event_steps += event_steps
            needed = WORTH_COMPILING_EVENT_STEPS * (1 if use is uses[-1] else _MORE_WORK_IF_PRUNED)
            small = _items(layout) <= _MOST_UNROLLED_ITEMS
            if not use.own and use.event_steps >= needed:
                use.own = _compile(layout) if small else _general(use.stated)
            if use.own:
                return use.own, use.words
        plain = next((kind for kind in _PLAIN_KINDS if uses[0].stated <= kind), None)
        return _general(plain), uses[0].words


def run(layouts: Sequence[KernelLayout], grid: TimeGrid, given: Floats) -> tuple[Floats, Floats]:
    """For [input, event] numbers: what is found, [row, event], and the first's [step, signal]."""
    layout, (kernel, words) = layouts[0], kernel_for(layouts, given.shape[1] * grid.steps)
    lanes, events, regions = kernel.lanes, given.shape[1], len(layout.regions)
    padded = np.empty((len(given), events + -events % lanes), np.float32)
    padded[:, :events], padded[:, events:] = given, given[:, -1:]
    call = pack(Call(grid, padded.shape[1]))[0]
    nowhere = Memory(None)
    sizes = block.LaneBlock(layout, Call(grid, 0), nowhere, nowhere)
    work, past = _rows(sizes.shares.end, lanes), _rows(sizes.past_rows, lanes)
    rows = len(integration.REGIONAL) * regions + len(integration.CENTRAL) + len(layout.ties)
    found = np.empty((rows, padded.shape[1]), np.float32)
    signals = regions + layout.responders + len(layout.ties) + len(layout.switches)
    trace = _rows(layout.traced * (grid.steps + 1) * signals, lanes)
    kernel.function(*(a.ctypes.data for a in (words, call, work, past, padded, found, trace)))
    return found[:, :events], trace[:, 0].reshape(-1, signals)


def _rows(rows: int, lanes: int) -> Floats:
    """An empty table of lanes that starts on a cache line."""
    spare = np.empty(rows * lanes + _CACHE_LINE_BYTES, dtype=np.float32)
    skip = -spare.ctypes.data % _CACHE_LINE_BYTES // spare.itemsize
    return spare[skip : skip + rows * lanes].reshape(rows, lanes)
