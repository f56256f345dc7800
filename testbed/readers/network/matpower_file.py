"""The tables of a MATPOWER case file. The file is read as text, and never run."""

import re
from collections import Counter
from collections.abc import Iterator, Sized
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from testbed.arrays import Bools, Floats
from testbed.case import network as at
from testbed.case.base import MOST_RESOURCES
from testbed.exceptions import InputError, require_at_most
from testbed.readers.network.matlab import STRING
from testbed.readers.network.matpower_fields import Literal, read_fields
from testbed.readers.tables.names import Names
from testbed.readers.tables.text import printable, read_text

PIECEWISE, POLYNOMIAL = 1, 2  # models of cost
DC_STATUS, DC_PMIN, DC_PMAX = 2, 9, 10
LARGEST_FILE_MB = 50  # 2,000 buses take 0.7 MB

_HEADINGS = {  # of the columns that every row must have
    "bus": "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE",
    "gen": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN",
    "branch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS",
    "gencost": "MODEL STARTUP SHUTDOWN NCOST COST",
    "dcline": "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX",
}
_TEXTS = ("gentype", "genfuel", "gen_name")
# What only a power flow reads.
ELECTRICAL = {"bus": [at.QD, at.GS, at.BS], "gen": [at.VG], "branch": [at.BR_R, at.BR_B, at.SHIFT]}
_FINITE = {
    "bus": [at.BUS_I, at.PD, at.BUS_AREA, at.ZONE],
    "gen": [at.GEN_BUS, at.PG],
    "branch": [0, 1, at.BR_X, at.TAP],
}
_MAY_BE_INFINITE = {
    "bus": [at.BUS_TYPE],
    "gen": [at.GEN_STATUS, at.PMAX, at.PMIN],
    "branch": [at.RATE_A, at.BR_STATUS],
    "dcline": [DC_STATUS, DC_PMIN, DC_PMAX],
}
_BUS_COLUMNS = {"gen": [at.GEN_BUS], "branch": [0, 1], "dcline": [0, 1]}


@dataclass
class MatpowerFile:
    path: Path
    base_mva: float = np.nan
    matrices: dict[str, Floats] = field(default_factory=dict)  # short rows of gencost end in NaN
    lines: dict[str, list[int]] = field(default_factory=dict)  # of each row of each matrix
    texts: dict[str, list[list[str]]] = field(default_factory=dict)  # cell arrays, by generator
    others: list[str] = field(default_factory=list)  # what is assigned, and not read

    def require(self, name: str, columns: list[int], sound: Bools, right: str) -> None:
        """`sound` is [row, column], for those columns of a matrix."""
        for row, index in np.argwhere(~sound)[:1]:
            place = _place(self.path, self.lines[name][row], name, columns[index])
            value = self.matrices[name][row, columns[index]]
            raise InputError(f"{place}: the value is {value:.12g}, but should be {right}")


def read_matpower(path: Path) -> MatpowerFile:
    text = read_text(path, LARGEST_FILE_MB)
    fields, passed_over = read_fields(text, path, ("baseMVA", *_HEADINGS, *_TEXTS))
    for name in ("bus", "gen", "branch", "baseMVA"):
        if name not in fields:
            spare = Names(set(fields) - {*_HEADINGS, *_TEXTS}).nearest(name, 0.4)
            hint = f". The nearest there is mpc.{spare}" if spare else ""
            raise InputError(f"{path} is no MATPOWER case of version 2: it lacks mpc.{name}{hint}")
    file = MatpowerFile(path, _base_mva(fields.pop("baseMVA"), path))
    absent = Names({*_HEADINGS, *_TEXTS} - set(fields))
    for name, literal in fields.items():
        if name in _HEADINGS:
            file.matrices[name], file.lines[name] = _matrix(name, literal, path)
        elif name in _TEXTS and literal.text.startswith("{"):
            file.texts[name] = _cells(name, literal.text[1:-1])
        elif name != "version":
            meant = absent.nearest(name, 0.8)
            file.others.append(f"mpc.{name}" + (f". Did you mean mpc.{meant}?" if meant else ""))
    file.others += passed_over
    _check_numbers(file)
    _check_generators(file, fields)
    return file


def rows_in_service(matrices: dict[str, Floats]) -> dict[str, Bools]:
    """Of the bus, gen and branch tables. An isolated bus takes out all that is connected to it."""
    bus, gen, branch = (matrices[name] for name in ("bus", "gen", "branch"))
    connected = bus[:, at.BUS_TYPE] != at.ISOLATED
    numbers = bus[connected, at.BUS_I]
    return {
        "bus": connected,
        "gen": np.isin(gen[:, at.GEN_BUS], numbers) & (gen[:, at.GEN_STATUS] > 0),
        "branch": np.isin(branch[:, :2], numbers).all(axis=1) & (branch[:, at.BR_STATUS] > 0),
    }


def matpower_text(base_mva: float, matrices: dict[str, Floats], origin: str) -> str:
    """The network alone, as a file that `read_matpower` reads back exactly."""
    lines = ["function mpc = network", f"% From {printable(origin)}", "mpc.version = '2';"]
    lines.append(f"mpc.baseMVA = {float(base_mva)!r};")
    for name in at.COLUMNS:
        rows = (
            " ".join(repr(x).removesuffix(".0") for x in row) for row in matrices[name].tolist()
        )
        lines += [f"mpc.{name} = [", *(f"{row};" for row in rows), "];"]
    return "\n".join(lines) + "\n"


def _check_numbers(file: MatpowerFile) -> None:
    for name, matrix in file.matrices.items():
        finite, known = _FINITE.get(name, []), _MAY_BE_INFINITE.get(name, [])
        file.require(name, finite, np.isfinite(matrix[:, finite]), "a finite number")
        file.require(name, known, ~np.isnan(matrix[:, known]), "a number")
    numbers = file.matrices["bus"][:, [at.BUS_I]]
    file.require("bus", [at.BUS_I], (numbers % 1 == 0) & (abs(numbers) < 2**53), "a whole number")
    first = np.isin(np.arange(len(numbers)), np.unique(numbers, return_index=True)[1])
    file.require("bus", [at.BUS_I], first[:, None], "a number that no earlier bus has")
    for name, columns in _BUS_COLUMNS.items():
        if name in file.matrices:
            named = file.matrices[name][:, columns]
            file.require(name, columns, np.isin(named, numbers), "a bus of mpc.bus")


def _check_generators(file: MatpowerFile, fields: dict[str, Literal]) -> None:
    matrices, generators = file.matrices, len(file.matrices["gen"])
    require_at_most(file.path, generators, MOST_RESOURCES, "generators")
    lists: dict[str, Sized] = {**file.texts, "gencost": matrices.get("gencost", matrices["gen"])}
    for name, rows in lists.items():
        # Costs of reactive power may follow those of active power.
        if len(rows) not in (generators, 2 * generators if name == "gencost" else generators):
            raise InputError(
                f"{file.path}, line {fields[name].line}: mpc.{name} has {len(rows)} rows for "
                f"{generators} generators"
            )
    if "gencost" in matrices:
        cost = matrices["gencost"][:generators]
        model, terms = cost[:, [0]], cost[:, [3]]
        file.require("gencost", [0], np.isin(model, (PIECEWISE, POLYNOMIAL)), "1 or 2")
        file.require("gencost", [1, 2, 3], np.isfinite(cost[:, 1:4]), "a finite number")
        given = np.isfinite(cost[:, 4:]).cumprod(axis=1).sum(axis=1, keepdims=True)
        fits = (terms % 1 == 0) & (terms >= 1) & (terms * (1 + (model == PIECEWISE)) <= given)
        file.require("gencost", [3], fits, "the number of coefficients or points that follow")


def _place(path: Path, line: int, name: str, column: int) -> str:
    heading = "".join(f" ({word})" for word in _HEADINGS[name].split()[column : column + 1])
    return f"{path}, line {line}, column {column + 1}{heading} of mpc.{name}"


def _number(word: str) -> float | None:
    try:
        return None if "_" in word else float(word.replace("\u2212", "-"))
    except ValueError:
        return None


def _base_mva(literal: Literal, path: Path) -> float:
    value = _number(literal.text.strip("[]; "))
    if value is None or not 0 < value < np.inf:
        raise InputError(
            f"{path}, line {literal.line}: mpc.baseMVA is {literal.text[:20]}, but should be a "
            "number above 0"
        )
    return value


def _cells(name: str, body: str) -> list[list[str]]:
    """The strings of each generator. A list of types or fuels may also run along its lines."""
    lines = re.findall(rf"(?:{STRING}|[^;\n'\"])+", body)
    rows = [[cell[1:-1] for cell in re.findall(STRING, line)] for line in lines]
    if name == "gen_name":
        return [row for row in rows if row]
    return [[cell] for row in rows for cell in row]


def _rows(literal: Literal) -> Iterator[tuple[int, str]]:
    pending: list[str] = []
    for line, content in enumerate((literal.text[1:-1] + "\n").split("\n"), literal.line):
        content, continued, _ = content.partition("...")
        pending.append(content)
        if not continued:
            rows, pending = " ".join(pending).split(";"), []
            yield from ((line, row) for row in rows if row.replace(",", "").strip())


def _matrix(name: str, literal: Literal, path: Path) -> tuple[Floats, list[int]]:
    """With the line of each row."""
    if not literal.text.startswith("["):
        raise InputError(f"{path}, line {literal.line}: mpc.{name} should be a table in [ ]")
    texts, rows, fewest = list(_rows(literal)), [], len(_HEADINGS[name].split())
    for line, text in texts:
        words = text.replace(",", " ").split()
        rows.append([_number(word) for word in words])
        if None in rows[-1]:
            column = rows[-1].index(None)
            place = _place(path, line, name, column)
            raise InputError(f"{place}: '{words[column][:40]}' is not a number")
    widths = Counter(map(len, rows))
    usual = max(widths, key=widths.__getitem__, default=fewest)
    for (line, text), row in zip(texts, rows, strict=True):
        # Among values that spaces separate, a comma is likely to be part of a number.
        comma = "," in text and re.search(r"\d\s+\d", text) and re.search(r"\d+,\d+", text)
        if name == "gencost" and len(row) >= fewest:
            model, _, _, terms = row[:4]
            ragged = comma and len(row) != 4 + (terms or 0) * (2 if model == PIECEWISE else 1)
        else:
            ragged = len(row) != usual or len(row) < fewest
        if ragged:
            wanted = f"at least {fewest}" if usual < fewest else usual
            count = "" if name == "gencost" and comma else f", not {wanted}"
            advice = (
                f". '{comma[0]}' is two values: write a number without a comma" if comma else ""
            )
            raise InputError(
                f"{path}, line {line}: this row of mpc.{name} has {len(row)} values{count}{advice}"
            )
    width = max(widths, default=fewest)
    matrix = np.array([row + [np.nan] * (width - len(row)) for row in rows], dtype=float)
    return matrix.reshape(-1, width), [line for line, _ in texts]
