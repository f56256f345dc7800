"""What is dispatched. Choices in the search were made on one half; the other is held out."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from validation.benchmark.measure import command
from validation.search.systems import write_system

_N_1 = {"security.losses": "n-1"}
_RTS_LIMIT = {"dispatch.time_limit_s": 600}
_PLAIN = {"dispatch.security": "none", "dispatch.time_limit_s": 300}
FIRST_HELD_OUT_SYSTEM = 1000


class Trial(NamedTuple):
    name: str
    case: str
    settings: dict[str, Any]
    seed: int = 0


class Sources(NamedTuple):
    scratch: Path
    release: Path | None  # it makes the imports, since it may not read a later one's
    held_out: bool
    systems: int
    cases: list[Path]
    rts: Path | None
    pglib: list[Path]


def bundled(sources: Sources) -> Iterator[Trial]:
    seed = int(sources.held_out)
    yield Trial(f"two-region, seed {seed}", "two-region", {}, seed)
    yield Trial(f"ieee118, seed {seed}", "ieee118", {}, seed)
    yield Trial(f"ieee118 under N-1, seed {seed}", "ieee118", _N_1, seed)


def island(sources: Sources) -> Iterator[Trial]:
    for seed in range(5, 10) if sources.held_out else range(5):
        yield Trial(f"island, seed {seed}", "island", {}, seed)


def cases(sources: Sources) -> Iterator[Trial]:
    for folder in sources.cases:
        for seed in (2, 3) if sources.held_out else (0, 1):
            yield Trial(f"{folder.name}, seed {seed}", str(folder), {}, seed)


def small(sources: Sources) -> Iterator[Trial]:
    first = FIRST_HELD_OUT_SYSTEM * sources.held_out
    for seed in range(first, first + sources.systems):
        yield Trial(f"system {seed}", str(write_system(seed, sources.scratch / str(seed))), {})


def rts(sources: Sources) -> Iterator[Trial]:
    for date in ("2020-01-15", "2020-10-15") if sources.held_out else ("2020-04-15", "2020-07-15"):
        if sources.rts:
            folder = sources.scratch / date
            command("import", sources.rts, "--date", date, "--out", folder, source=sources.release)
            yield Trial(f"RTS-GMLC on {date}", str(folder), _RTS_LIMIT)


def pglib(sources: Sources) -> Iterator[Trial]:
    for instance in sorted(sources.pglib)[sources.held_out :: 2]:
        folder = sources.scratch / instance.stem
        command("import", instance, "--out", folder, source=sources.release)
        yield Trial(f"pglib-uc {instance.parent.name}/{instance.stem}", str(folder), _PLAIN)


PARTS = {part.__name__: part for part in (bundled, island, cases, small, rts, pglib)}
