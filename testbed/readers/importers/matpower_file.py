"""The literal assignments of a MATPOWER case file. The file is read as text, and never run."""

import re
from collections import Counter
from collections.abc import Sized
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from testbed.arrays import Bools, Floats
from testbed.case.network import (
    BR_STATUS,
    BR_X,
    BUS_AREA,
    BUS_I,
    BUS_TYPE,
    COLUMNS,
    GEN_BUS,
    GEN_STATUS,
    ISOLATED,
    PD,
    PG,
    PMAX,
    PMIN,
    RATE_A,
    TAP,
    ZONE,
)
from testbed.exceptions import InputError
from testbed.readers.text import printable, read_text

PIECEWISE, POLYNOMIAL = 1, 2  # models of cost

_STRING = r"""'(?:[^'\n]|'')*'|"[^"\n]*\""""
_NOISE = re.compile(
    rf"({_STRING})|^[ \t]*[%#]\{{[ \t]*$[\s\S]*?^[ \t]*[%#]\}}|[%#][^\n]*", re.MULTILINE
)
_LITERAL = rf"\[[^\[\]]*\]|\{{(?:{_STRING}|[^{{}}'\"])*+\}}|{_STRING}|[-+.\deE]+"
_ASSIGNMENT = re.compile(rf"\b\w+\.(\w+(?:\.\w+)*)\s*=\s*({_LITERAL})[ \t]*(?:;|$)", re.MULTILINE)
_CODE_ON_DATA = re.compile(
    r"\b\w+\.(baseMVA|bus|gen|branch|gencost|dcline|gentype|genfuel)\b[^=\n;]*=(?!=)"
    r"|\bmpc\s*=[^\n]*\("
)
_FEWEST_COLUMNS = {"bus": 11, "gen": 10, "branch": 11, "gencost": 5, "dcline": 11}


@dataclass
class MatpowerFile:
    base_mva: float
    matrices: dict[str, Floats]  # those of _FEWEST_COLUMNS; short rows of gencost end in NaN
    texts: dict[str, list[list[str]]] = field(default_factory=dict)  # cell arrays, by generator
    others: list[str] = field(default_factory=list)


def read_matpower(path: Path) -> MatpowerFile:
    # Comments go, but their line ends stay, for the line numbers.
    text = _NOISE.sub(lambda found: found[1] or "\n" * found[0].count("\n"), read_text(path))
    rest = _ASSIGNMENT.sub(lambda found: "\n" * found[0].count("\n"), text)
    if code := _CODE_ON_DATA.search(rest):
        line = rest.count("\n", 0, code.start()) + 1
        raise InputError(
            f"{path}, line {line}: '{code[0]}' is not followed by a plain, closed table, "
            "and the file is never run. If it is code, load the case in MATPOWER and "
            "write it out with savecase"
        )
    file = MatpowerFile(np.nan, {})
    for found in _ASSIGNMENT.finditer(text):
        name, body, line = found[1], found[2], text.count("\n", 0, found.start(2)) + 1
        if name == "baseMVA":
            file.base_mva = _number(body.strip("[] "), f"{path}, line {line}")
        elif name in _FEWEST_COLUMNS:
            file.matrices[name] = _matrix(name, body[1:-1], path, line)
        elif body.startswith("{") and name in ("gentype", "genfuel", "gen_name"):
            file.texts[name] = _cells(name, body[1:-1])
        elif name != "version":
            file.others.append(name)
    missing = [name for name in ("bus", "gen", "branch") if name not in file.matrices]
    if missing or not 0 < file.base_mva < np.inf:
        raise InputError(
            f"{path} is no MATPOWER case of version 2: it lacks "
            f"mpc.{missing[0] if missing else 'baseMVA'}"
        )
    _check(file, path)
    return file


def rows_in_service(matrices: dict[str, Floats]) -> dict[str, Bools]:
    """Of the bus, gen and branch tables. An isolated bus takes out all that is connected to it."""
    bus, gen, branch = (matrices[name] for name in ("bus", "gen", "branch"))
    connected = bus[:, BUS_TYPE] != ISOLATED
    numbers = bus[connected, BUS_I]
    return {
        "bus": connected,
        "gen": np.isin(gen[:, GEN_BUS], numbers) & (gen[:, GEN_STATUS] > 0),
        "branch": np.isin(branch[:, :2], numbers).all(axis=1) & (branch[:, BR_STATUS] > 0),
    }


def matpower_text(base_mva: float, matrices: dict[str, Floats], origin: str) -> str:
    """The network alone, as a file that `read_matpower` reads back exactly."""
    lines = ["function mpc = network", f"% From {printable(origin)}", "mpc.version = '2';"]
    lines.append(f"mpc.baseMVA = {float(base_mva)!r};")
    for name in COLUMNS:
        rows = (
            " ".join(repr(x).removesuffix(".0") for x in row) for row in matrices[name].tolist()
        )
        lines += [f"mpc.{name} = [", *(f"{row};" for row in rows), "];"]
    return "\n".join(lines) + "\n"


def _check(file: MatpowerFile, path: Path) -> None:
    matrices = file.matrices
    numbers, generators = matrices["bus"][:, BUS_I], len(matrices["gen"])
    finite = {"bus": [BUS_I, PD, BUS_AREA, ZONE], "gen": [GEN_BUS, PG], "branch": [0, 1, BR_X, TAP]}
    known = {"bus": [BUS_TYPE], "gen": [GEN_STATUS, PMAX, PMIN], "branch": [RATE_A, BR_STATUS]}
    for name, matrix in ((name, matrices[name]) for name in finite):
        bad = ~np.isfinite(matrix[:, finite[name]]).all(axis=1) | np.isnan(
            matrix[:, known[name]]
        ).any(axis=1)
        if bad.any():
            raise InputError(
                f"{path}: row {bad.argmax() + 1} of mpc.{name} "
                "has NaN or Inf where a number is needed"
            )
    if repeated := [number for number, count in Counter(numbers).items() if count > 1]:
        raise InputError(f"{path}: bus {repeated[0]:g} comes twice in mpc.bus")
    for name, columns in (("gen", 1), ("branch", 2), ("dcline", 2)):
        named = matrices.get(name, np.zeros((0, 2)))[:, :columns]
        for row, column in np.argwhere(~np.isin(named, numbers))[:1]:
            raise InputError(
                f"{path}: row {row + 1} of mpc.{name} names bus {named[row, column]:g}, "
                "which is not in mpc.bus"
            )
    lists: dict[str, Sized] = {**file.texts, "gencost": matrices.get("gencost", matrices["gen"])}
    for name, rows in lists.items():
        # Costs of reactive power may follow those of active power.
        if len(rows) not in (generators, 2 * generators if name == "gencost" else generators):
            raise InputError(f"{path}: mpc.{name} has {len(rows)} rows for {generators} generators")
    for row, cost in enumerate(matrices.get("gencost", [])[:generators]):
        needed = cost[3] * (2 if cost[0] == PIECEWISE else 1)
        if (
            cost[0] not in (PIECEWISE, POLYNOMIAL)
            or not 1 <= needed <= np.isfinite(cost[4:]).cumprod().sum()
            or not np.isfinite(cost[:4]).all()
        ):
            raise InputError(
                f"{path}: row {row + 1} of mpc.gencost is no whole cost of model 1 or 2"
            )


def _number(word: str, place: str) -> float:
    try:
        return float(word)
    except ValueError:
        raise InputError(f"{place}: '{word}' is not a number") from None


def _cells(name: str, body: str) -> list[list[str]]:
    """The strings of each generator. A list of types or fuels may also run along its lines."""
    lines = re.findall(rf"(?:{_STRING}|[^;\n'\"])+", body)
    rows = [[cell[1:-1] for cell in re.findall(_STRING, line)] for line in lines]
    if name == "gen_name":
        return [row for row in rows if row]
    return [[cell] for row in rows for cell in row]


def _matrix(name: str, body: str, path: Path, first_line: int) -> Floats:
    rows: list[list[float]] = []
    pending = ""
    for line, content in enumerate(body.split("\n"), first_line):
        content, continued, _ = (pending + content).partition("...")
        pending = content + " " if continued else ""
        for row in [] if continued else content.split(";"):
            values = [
                _number(word, f"{path}, line {line}") for word in row.replace(",", " ").split()
            ]
            ragged = rows and name != "gencost" and len(values) != len(rows[0])
            if values and (ragged or len(values) < _FEWEST_COLUMNS[name]):
                wanted = len(rows[0]) if ragged else f"at least {_FEWEST_COLUMNS[name]}"
                raise InputError(
                    f"{path}, line {line}: this row of mpc.{name} "
                    f"has {len(values)} values, not {wanted}"
                )
            rows += [values] * bool(values)
    width = max(map(len, rows), default=_FEWEST_COLUMNS[name])
    return np.array([row + [np.nan] * (width - len(row)) for row in rows]).reshape(-1, width)
