"""The names in `testbed.__all__`: signatures, docstrings, and the fields of the results."""

import ast
import inspect
import re
import textwrap
from collections.abc import Iterator
from datetime import date
from functools import cache
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import BaseModel

import testbed
from testbed.case.results import Result
from testbed.security.statistics import Estimate
from tools.reference import table

# Of these classes, only the members that are named are public.
_MEMBERS = {
    "Case": "",
    "Event": "",
    "Replay": "trigger log operation",
    "SecurityProblem": "levers most_support disturbance_mw support usage",
}
_JSON_TYPES = {bool: "flag", int: "integer", float: "number", str: "text", date: "date"}


def _public() -> dict[str, Any]:
    return {name: getattr(testbed, name) for name in sorted(vars(testbed)["__all__"])}


def _is_result(found: Any) -> bool:
    return inspect.isclass(found) and issubclass(found, Result)


def _parsed(found: Any) -> tuple[list[str], Any]:
    source = textwrap.dedent(inspect.getsource(found))
    return source.splitlines(), ast.parse(source).body[0]


def _docstring(found: Any) -> list[str]:
    return ["", inspect.cleandoc(found.__doc__)] if found.__doc__ else []


def _function(title: str, function: Any, level: str = "###") -> Iterator[str]:
    """Its signature is as the source has it, with the short names of types."""
    lines, node = _parsed(inspect.unwrap(function))
    signature = "\n".join(lines[node.lineno - 1 : node.body[0].lineno - 1]).removesuffix(":")
    yield from ("", f"{level} `{title}`", "", "```python3", signature, "```", *_docstring(function))
    named = re.findall(r"\w+", ast.unparse(node.returns))
    for name in dict.fromkeys(it for it in named if _is_result(_public().get(it))):
        yield from ("", f"Returns [`{name}`](results.md#{name.lower()}).")


def _class(name: str, kind: type) -> Iterator[str]:
    yield from ("", f"### `{name}`", *_docstring(kind))
    own = [it for it in vars(kind) if not it.startswith(("_", "model_"))]
    for member in _MEMBERS[name].split() if name in _MEMBERS else own:
        found = vars(kind)[member]
        if inspect.isfunction(found):
            yield from _function(f"{name}.{member}", found, "####")
        else:
            yield from ("", f"#### `{name}.{member}`", *_docstring(found))


def names() -> Iterator[str]:
    yield from ("", "## Functions")
    for name, found in _public().items():
        if inspect.isfunction(found):
            yield from _function(name, found)
    yield from ("", "## Figures", *_docstring(testbed.figures))
    for name in testbed.figures.__all__:
        yield from _function(f"figures.{name}", getattr(testbed.figures, name))
    yield from ("", "## Classes")
    for name, found in _public().items():
        if inspect.isclass(found) and not _is_result(found):
            yield from _class(name, found)


@cache
def _comments(model: type[BaseModel]) -> dict[str, str]:
    """The comment that ends each field's line, here or in a base class."""
    found = {}
    for owner in reversed(model.__mro__[: model.__mro__.index(BaseModel)]):
        lines, node = _parsed(owner)
        for field in node.body:
            if isinstance(field, ast.AnnAssign):
                text = "\n".join(lines[field.lineno - 1 : field.end_lineno])
                found[ast.unparse(field.target)] = "".join(re.findall("  # (.*)", text))
    return found


def _type(kind: Any, path: str, titles: dict[Any, str]) -> str:
    """A record that is not public is titled by the first field that holds it."""
    origin, parts = get_origin(kind), get_args(kind)
    if origin is Literal:
        return ", ".join(f"`{it}`" for it in parts)
    if origin is Annotated:
        return _type(parts[0], path, titles)
    if origin is tuple:
        return f"list of {_type(parts[0], path, titles)}"
    if origin is dict:
        return f"{_type(parts[1], path, titles)} by name"
    if origin:
        return " or ".join(_type(part, path, titles) for part in parts)
    if inspect.isclass(kind) and issubclass(kind, BaseModel):
        title = titles.setdefault(kind, path)
        return f"[{kind.__name__}](#{title.replace('.', '').lower()})"
    return "any" if kind is Any else "null" if kind is type(None) else _JSON_TYPES[kind]


def _record(model: type[BaseModel], titles: dict[Any, str]) -> Iterator[str]:
    title, base, known = titles[model], model.__mro__[1], set(titles)
    yield from ("", f"{'###' if '.' in title else '##'} `{title}`", *_docstring(model), "")
    inherited = getattr(base, "model_fields", {}) if _is_result(base) and base in titles else {}
    if inherited:
        yield from (f"It has the fields of {_type(base, title, titles)}, and these:", "")
    rows = (
        (
            f"`{name}`",
            _type(field.annotation, f"{title}.{name}", titles),
            field.description or _comments(model)[name],
        )
        for name, field in model.model_fields.items()
        if name not in inherited
    )
    yield from table(("Field", "Type", "Note"), rows)
    for inner in [it for it in titles if it not in known]:
        yield from _record(inner, titles)


def results() -> Iterator[str]:
    public = {found: name for name, found in _public().items() if _is_result(found)}
    first: dict[Any, str] = {testbed.Verdict: "Verdict", Estimate: "Estimate"}
    titles = first | public
    for model in list(titles):
        yield from _record(model, titles)
