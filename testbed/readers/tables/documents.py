"""TOML and JSON files, and their validation with messages that name the key."""

import json
import tomllib
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from testbed.exceptions import InputError, suggest
from testbed.readers.tables.entries import by_name
from testbed.readers.tables.records import unique_keys
from testbed.readers.tables.text import read_text

Model = TypeVar("Model", bound=BaseModel)

_LARGEST_TOML_MB = 20
_LISTED_PROBLEMS = 50
_SHOWN_CHARACTERS = 60
_PLAIN_WORDS = {
    "model_type": "should be a table of keys",
    "model_attributes_type": "should be a table of keys",
    "dict_type": "should be a table of keys",
    "tuple_type": "should be a list",
    "too_short": "has too few entries",
    "too_long": "has too many entries",
    "timezone_aware": "needs a UTC offset, as in 2025-06-02T00:00:00+02:00",
}


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path, _LARGEST_TOML_MB))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = ""
        if "\\" in str(error) or "hex value" in str(error):
            hint = ". Write a Windows path in 'single quotes', or with forward slashes"
        raise InputError(f"{path} is not valid TOML: {error}{hint}") from None


def read_json(path: Path) -> Any:
    try:
        return json.loads(read_text(path), object_pairs_hook=partial(unique_keys, path))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}") from None


def validate(model: type[Model], data: Any, source: object) -> Model:
    """Build a record, or raise one error that lists every problem."""
    version = model.model_fields.get("format_version")
    if version and isinstance(data, Mapping):
        found = data.get("format_version")
        if isinstance(found, int) and found > version.default:
            raise InputError(
                f"{source} has format_version {found}, but this release reads up to "
                f"{version.default}. Upgrade nadir-testbed"
            )
    try:
        return model.model_validate(data)
    except ValidationError as error:
        problems = _describe_all(model, error.errors())
        raise report(source, [by_name(problem, data) for problem in problems]) from None


def report(source: object, problems: list[str]) -> InputError:
    """One error for several problems. Without a source, each names its own."""
    prefix = "" if source is None else f"{source}: "
    if len(problems) == 1:
        return InputError(f"{prefix}{problems[0]}")
    lines = [f"  {problem}" for problem in problems[:_LISTED_PROBLEMS]]
    if len(problems) > _LISTED_PROBLEMS:
        lines.append(f"  and {len(problems) - _LISTED_PROBLEMS} more")
    return InputError(
        "\n".join([f"{prefix}{len(problems)} problems", *lines]), [prefix + p for p in problems]
    )


def _describe_all(model: type[BaseModel], errors: list[Any]) -> list[str]:
    """Leave out the errors that only follow from another: a list emptied, a key misspelt."""
    parents = {error["loc"][:depth] for error in errors for depth in range(len(error["loc"]))}
    described = [(error, _describe(model, error)) for error in errors]
    hints = {
        (error["loc"][:-1], text.partition("Did you mean ")[2])
        for error, text in described
        if error["type"] == "extra_forbidden"
    }
    return [
        text
        for error, text in described
        if not (error["type"] == "too_short" and error["loc"] in parents)
        and not (
            error["type"] == "missing" and (error["loc"][:-1], f"'{error['loc'][-1]}'?") in hints
        )
    ]


def _describe(model: type[BaseModel], error: Any) -> str:
    place = error["loc"]
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in place).lstrip(
        "."
    )
    if error["type"] == "extra_forbidden":
        return f"{key} is not a known key. {suggest(str(place[-1]), _keys_at(model, place[:-1]))}"
    if error["type"] == "missing":
        return f"{key} is missing"
    reason = error["msg"].removeprefix("Value error, ").removeprefix("Input ")
    if error["type"] == "value_error" and isinstance(error["input"], Mapping):
        return f"{key}: {reason}" if key else reason
    found = repr(error["input"]) if isinstance(error["input"], str) else str(error["input"])
    if len(found) > _SHOWN_CHARACTERS:
        found = found[:_SHOWN_CHARACTERS] + "..."
    reason = _PLAIN_WORDS.get(error["type"], reason.removeprefix("String "))
    return f"{key or 'the content'} is {found}, but {reason}"


def _keys_at(model: type[BaseModel], place: tuple[Any, ...]) -> list[str]:
    for part in place:
        if part in model.model_fields:
            model = record_within(model.model_fields[part].annotation) or model
    return [field.alias or name for name, field in model.model_fields.items()]


def record_within(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(record_within, get_args(annotation))), None)
