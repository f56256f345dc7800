"""Write LLVM code by running ordinary Python.

Arithmetic on a `Value` appends an instruction. A plain number is known already, so the branches and
loops that depend on one leave no trace. The same source thus gives a general kernel, which reads a
system's shape as it runs, and one that is unrolled for a single shape. Nothing is reordered or
fused behind its back, so the two agree to the last bit.
"""

from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from llvmlite import ir

Lanes = Any  # a float32 for each event of a block, or a number that all of them share
Scalar = Any  # an integer or a float64, known now or only as the code runs

INTEGER, REAL, SINGLE, FLAG = ir.IntType(64), ir.DoubleType(), ir.FloatType(), ir.IntType(1)
_INDEX = ir.IntType(32)


@dataclass(frozen=True)
class Writer:
    builder: Any
    lanes: int
    fuses: bool  # the processor multiplies and adds in one instruction

    @property
    def vector(self) -> Any:
        return ir.VectorType(SINGLE, self.lanes)


writing: ContextVar[Writer] = ContextVar("writing")


def _as(kind: Any, value: Any) -> Any:
    """Widen an integer to a real, and either to every lane."""
    writer = writing.get()
    if not isinstance(value, Value):
        if kind == writer.vector:
            return kind([SINGLE(float(value))] * writer.lanes)
        return kind(float(value) if kind == REAL else int(value))
    if value.ir.type == kind:
        return value.ir
    if kind == REAL:
        return writer.builder.sitofp(value.ir, REAL)
    single = writer.builder.fptrunc(_as(REAL, value), SINGLE)
    first = writer.builder.insert_element(kind(ir.Undefined), single, _INDEX(0))
    return writer.builder.shuffle_vector(first, first, ir.VectorType(_INDEX, writer.lanes)(None))


def _alike(*values: Any) -> list[Any]:
    kinds = [
        each.ir.type if isinstance(each, Value) else REAL if isinstance(each, float) else INTEGER
        for each in values
    ]
    widest = next(k for k in (writing.get().vector, REAL, FLAG, INTEGER) if k in kinds)
    return [_as(widest, each) for each in values]


def _operator(real: str, integer: str, reflected: bool = False) -> Any:
    def apply(*pair: Any) -> "Value":
        left, right = _alike(*(pair[::-1] if reflected else pair))
        name = integer if left.type in (INTEGER, FLAG) else real
        return Value(getattr(writing.get().builder, name)(left, right))

    return apply


def _comparison(sign: str) -> Any:
    def apply(*pair: Any) -> "Value":
        left, right = _alike(*pair)
        builder = writing.get().builder
        compare = builder.icmp_signed if left.type == INTEGER else builder.fcmp_ordered
        return Value(compare(sign, left, right))

    return apply


class Value:
    """Comparisons with NaN are false."""

    def __init__(self, instruction: Any) -> None:
        self.ir = instruction

    __add__ = __radd__ = _operator("fadd", "add")
    __mul__ = __rmul__ = _operator("fmul", "mul")
    __sub__, __rsub__ = _operator("fsub", "sub"), _operator("fsub", "sub", True)
    __truediv__, __rtruediv__ = _operator("fdiv", ""), _operator("fdiv", "", True)
    __mod__, __rmod__ = _operator("", "srem"), _operator("", "srem", True)
    __and__ = __rand__ = _operator("", "and_")
    __or__ = __ror__ = _operator("", "or_")
    __lt__, __le__, __gt__, __ge__ = map(_comparison, ("<", "<=", ">", ">="))
    __eq__, __ne__ = _comparison("=="), _comparison("!=")

    def __neg__(self) -> "Value":
        return Value(writing.get().builder.fneg(self.ir))

    def __bool__(self) -> bool:
        raise TypeError("this is known only as the code runs: use `when` or `where`")


def splat(value: Any) -> Lanes:
    return Value(_as(writing.get().vector, value))


def floor(value: Scalar) -> Scalar:
    """Of a real that is not negative."""
    return Value(writing.get().builder.fptosi(value.ir, INTEGER))


def _intrinsic(name: str, *values: Any) -> Lanes:
    writer = writing.get()
    name, module = f"llvm.{name}.v{writer.lanes}f32", writer.builder.module
    kind = ir.FunctionType(writer.vector, [writer.vector] * len(values))
    function = module.globals.get(name) or ir.Function(module, kind, name)
    return Value(writer.builder.call(function, [_as(writer.vector, each) for each in values]))


def size(value: Lanes) -> Lanes:
    return _intrinsic("fabs", value)


def fma(factor: Lanes, other: Lanes, added: Lanes) -> Lanes:
    """`factor * other + added`"""
    if writing.get().fuses:
        return _intrinsic("fma", factor, other, added)
    return splat(factor) * other + added


def where(condition: Any, then: Any, otherwise: Any) -> Any:
    if not isinstance(condition, Value):
        return then if condition else otherwise
    by_lane = condition.ir.type != FLAG
    pair = _alike(splat(then) if by_lane else then, otherwise)
    return Value(writing.get().builder.select(condition.ir, *pair))


def least(value: Any, other: Any) -> Any:
    return where(value < other, value, other)


def most(value: Any, other: Any) -> Any:
    return where(other < value, value, other)


def clamp(value: Any, low: Any, high: Any) -> Any:
    """NaN comes out as `low`."""
    return least(most(value, low), high)


def anywhere(condition: Value) -> Value:
    """In any lane."""
    writer = writing.get()
    bits = ir.IntType(writer.lanes)
    packed = writer.builder.bitcast(condition.ir, bits)
    return Value(writer.builder.icmp_unsigned("!=", packed, bits(0)))


def when(condition: Any) -> Iterator[None]:
    """`for _ in when(condition):` is an `if` of the written code."""
    if not isinstance(condition, Value):
        yield from [None] if condition else []
        return
    with writing.get().builder.if_then(condition.ir):
        yield None


def steps(stop: Scalar, stride: int = 1) -> Iterator[Scalar]:
    """A loop of the written code, which is never unrolled."""
    builder, counter = writing.get().builder, Local(0)
    test, body, after = (builder.append_basic_block() for _ in range(3))
    builder.branch(test)
    builder.position_at_end(test)
    index = counter.value
    builder.cbranch((index < stop).ir, body, after)
    builder.position_at_end(body)
    yield index
    counter.value = index + stride
    builder.branch(test)
    builder.position_at_end(after)


class Local:
    """Carries a value out of a loop or a branch."""

    def __init__(self, first: Any) -> None:
        [start], builder = _alike(first), writing.get().builder
        here = builder.block
        builder.position_at_start(builder.function.entry_basic_block)
        self._kind, self._place = start.type, builder.alloca(start.type)
        builder.position_at_end(here)
        self.value = first

    @property
    def value(self) -> Any:
        return Value(writing.get().builder.load(self._place))

    @value.setter
    def value(self, new: Any) -> None:
        writing.get().builder.store(_as(self._kind, new), self._place)


def total() -> Local:
    """For a sum of lanes. Adding to -0 changes nothing, so the first addition costs nothing."""
    return Local(splat(-0.0))


class Memory:
    """An argument that points at an array."""

    def __init__(self, pointer: Any) -> None:
        self._pointer = pointer

    def _place(self, index: Scalar, item: Any, kind: Any) -> Any:
        builder = writing.get().builder
        first = builder.bitcast(self._pointer, item.as_pointer())
        place = builder.gep(first, [_as(INTEGER, index)], inbounds=True)
        return builder.bitcast(place, kind.as_pointer())

    def word(self, index: Scalar, kind: Any) -> Scalar:
        """Of an array of 64-bit integers and reals."""
        return Value(writing.get().builder.load(self._place(index, kind, kind)))

    def load(self, index: Scalar) -> Lanes:
        """The lanes that start at this float32."""
        writer = writing.get()
        return Value(writer.builder.load(self._place(index, SINGLE, writer.vector), align=4))

    def store(self, index: Scalar, value: Lanes) -> None:
        writer = writing.get()
        writer.builder.store(splat(value).ir, self._place(index, SINGLE, writer.vector), align=4)

    def fence(self) -> None:
        """Write out all that has been stored, and keep none of it in a register."""
        kind = ir.FunctionType(ir.VoidType(), [self._pointer.type])
        writing.get().builder.asm(kind, "", "r,~{memory}", [self._pointer], side_effect=True)

    def __getitem__(self, row: Scalar) -> Lanes:
        return self.load(row * writing.get().lanes)

    def __setitem__(self, row: Scalar, value: Lanes) -> None:
        self.store(row * writing.get().lanes, value)
