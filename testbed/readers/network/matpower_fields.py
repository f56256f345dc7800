"""The literal values that a MATPOWER file surely gives the fields of its case."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from testbed.exceptions import InputError
from testbed.readers.network.matlab import STRING, Statement, statements
from testbed.readers.tables.text import printable

_SHOWN_CHARACTERS = 40
_GAP = r"(?:\s|\.\.\.)*+"
_NUMBER = r"[-+]?(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?"
_LITERAL = rf"\[[^\[\]]*+\]|\{{(?:{STRING}|[^{{}}()'\"])*+\}}|{STRING}|{_NUMBER}"
_ASSIGNMENT = re.compile(rf"(\w++)\.(\w++(?:\.\w++)*+){_GAP}={_GAP}({_LITERAL})")
_COPY = re.compile(r"(\w+)\s*=\s*(\w+|\[\s*\]|struct\(\s*\))")
_HEADER = re.compile(r"function\b\s*(?:\[?\s*(\w+)\s*\]?\s*=)?")
# In these, @ stands for an index.
_TARGET = re.compile(r"(?<![\w.@])(\w++)@*+((?:\.[\w@]++)*+)")
_CHANGED = re.compile(
    rf"(?:{_TARGET.pattern}|\[[^\[\]]*+\])\s*+(?:\.?[-+*/^|&]?=(?!=)|\+\+|--)"
    rf"|(?:\+\+|--){_TARGET.pattern}"
)
# These can change any variable. So can a script, which is called by its bare name.
_UNSEEN = re.compile(
    r"(?<![\w.])(?:eval[c]?|evalin|assignin|feval|load|run|source|clear|clearvars)\b(?!\s*[=.])"
)
_BARE_NAME = re.compile(r"(?:(?:try|else|otherwise|do)\s+)?([A-Za-z]\w*)")
_HARMLESS = re.compile(
    "define_constants|clc|tic|toc|format|end.*|try|catch|else|otherwise|do|unwind_protect.*"
    "|return|break|continue"
)


@dataclass(frozen=True)
class Literal:
    text: str
    line: int


@dataclass
class _Struct:
    fields: dict[str, Literal] = field(default_factory=dict)
    passed_over: list[str] = field(default_factory=list)
    code: Statement | None = None  # the first that may change its data


def read_fields(
    text: str, path: Path, data: Collection[str]
) -> tuple[dict[str, Literal], list[str]]:
    """The case's fields, and what else is assigned. Code that may change `data` is refused."""
    structs: dict[str, _Struct] = {}
    variables, result = set[str](), None
    for statement in statements(text, path):
        code = statement.text
        if (header := _HEADER.match(code)) and not statement.condition:
            result = header[1]
        elif not statement.condition and (found := _ASSIGNMENT.fullmatch(code)):
            struct = structs.setdefault(found[1], _Struct())
            if earlier := struct.fields.get(found[2]):
                struct.passed_over.append(f"{found[2]} of line {earlier.line}, which is replaced")
            line = statement.line + code.count("\n", 0, found.start(3))
            struct.fields[found[2]] = Literal(found[3], line)
        elif not statement.condition and (copy := _copy(code, structs)):
            structs[copy[0]] = copy[1]
        elif not header:
            for name, part in _changes(code, structs, variables):
                variables.add(name)
                struct = structs.setdefault(name, _Struct())
                if not part or part.split(".")[0] in data:
                    struct.code = struct.code or statement
                else:
                    struct.passed_over.append(part)
    result = result or _script_result(structs)
    case = structs.pop(result, _Struct())
    if case.code:
        raise _refusal(case.code, path)
    return case.fields, [f"{result}.{name}" for name in dict.fromkeys(case.passed_over)] + [
        f"{name}.{part}, since the case is '{result}'"
        for name, struct in structs.items()
        for part, literal in struct.fields.items()
        if case.fields.get(part) != literal
    ]


def _script_result(structs: dict[str, _Struct]) -> str:
    cases = [name for name, struct in structs.items() if "bus" in struct.fields]
    return cases[0] if len(cases) == 1 and "mpc" not in structs else "mpc"


def _copy(code: str, structs: dict[str, _Struct]) -> tuple[str, _Struct] | None:
    """Of `a = b`, or of an empty struct."""
    if not (found := _COPY.fullmatch(code)):
        return None
    if source := structs.get(found[2]):
        return found[1], _Struct(dict(source.fields), list(source.passed_over), source.code)
    return (found[1], _Struct()) if re.fullmatch(r"struct\b.*|\[\s*\]", found[2]) else None


def _changes(
    code: str, structs: dict[str, _Struct], variables: set[str]
) -> Iterator[tuple[str, str]]:
    """Each variable that the code may change, with the field if it is only one."""
    code = re.sub(STRING, "''", code).replace("...", " ")
    code = re.sub(r" ?\. ?(?=[A-Za-z(])| (?=[({])", lambda x: x[0].strip(), " ".join(code.split()))
    bare = _BARE_NAME.fullmatch(code)
    script = bare and not (
        _HARMLESS.fullmatch(bare[1]) or bare[1] in variables or bare[1] in structs
    )
    if script or _UNSEEN.search(code):
        yield from [(name, "") for name, struct in structs.items() if struct.fields]
    indices = 1
    while indices:  # from the innermost outwards
        for changed in _CHANGED.finditer(code):
            if "(" not in changed[0] and "{" not in changed[0]:
                for name, part in _TARGET.findall(changed[0]):
                    yield name, part.removeprefix(".").partition("@")[0]
        code, indices = re.subn(r"[({][^(){}]*+[)}]", "@", code)


def _refusal(code: Statement, path: Path) -> InputError:
    shown = printable(code.text.partition("\n")[0][:_SHOWN_CHARACTERS]).strip()
    problem = (
        f"is {code.condition}, so it may not run"
        if code.condition
        else "may change the case's data"
    )
    return InputError(
        f"{path}, line {code.line}: '{shown}' {problem}. Only plain values and tables are read, "
        "and the file is never run. Load the case in MATPOWER and write it out with savecase"
    )
