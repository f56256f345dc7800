"""What a folder of days records of the last command that ran into it."""

import json
from contextlib import suppress
from datetime import date, timedelta
from hashlib import sha256
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from testbed.case.base import Record
from testbed.exceptions import InputError
from testbed.files import write_text
from testbed.readers.tables.documents import validate
from testbed.readers.tables.text import read_bytes
from testbed.record.reading import RunFile

MANIFEST = "testbed-range.json"
MOST_DAYS_IN_A_RANGE = 3660
_LARGEST_MB, _LONGEST_REASON = 20, 2000
_INPUTS = "case", "series", "network", "error_model", "days", "script"
_Reason = Annotated[str, Field(max_length=_LONGEST_REASON)]


class Manifest(Record):
    format_version: Literal[1] = 1
    first: date
    last: date
    runs: dict[date, str]
    """The files that were run on this command's inputs, each with its `inputs_digest`."""
    left_out: dict[date, str] = Field(default_factory=dict)
    """For the files of earlier commands that were not, the difference."""
    impossible: dict[date, _Reason] = Field(default_factory=dict)
    """The days that had no schedule and were passed over, each with the cause."""
    stopped: _Reason | None = None
    """Why the command ended early. One that was killed leaves no reason."""

    @model_validator(mode="after")
    def _is_a_range(self) -> Self:
        if not 0 <= (self.last - self.first).days < MOST_DAYS_IN_A_RANGE:
            raise ValueError(f"first to last should be 1 to {MOST_DAYS_IN_A_RANGE:,} days")
        return self

    def stopped_by(self, error: BaseException) -> Self:
        reason = str(error) or type(error).__name__
        if not isinstance(error, Exception):
            reason = "it was interrupted"
        return self.model_copy(update={"stopped": _as_a_reason(reason)})

    def record_as_impossible(self, day: date, cause: str) -> None:
        self.impossible[day] = _as_a_reason(cause)

    def write(self, folder: Path) -> None:
        write_text(folder / MANIFEST, self.model_dump_json(indent=1) + "\n")


def _as_a_reason(text: str) -> str:
    return text.encode(errors="backslashreplace").decode()[:_LONGEST_REASON]


def read_manifest(folder: Path) -> Manifest | None:
    """Folders of earlier releases have none, nor has one that was put together by hand."""
    if not (path := folder / MANIFEST).exists():
        return None
    data = read_bytes(path, _LARGEST_MB)
    try:
        return validate(Manifest, json.loads(data), path)
    except (ValueError, RecursionError) as error:
        fault = error if isinstance(error, InputError) else f"{path} is damaged ({error})"
        raise InputError(f"{fault}. Running `days` into the folder writes it anew") from None


def inputs_digest(run: RunFile) -> str:
    """Of the bytes as they are stored, so that it is the same in every release."""
    return sha256(b"\0".join(run.blobs.get(name, b"") for name in _INPUTS)).hexdigest()[:32]


def dates_between(first: date, last: date) -> list[date]:
    return [first + timedelta(days=offset) for offset in range((last - first).days + 1)]


def day_files(folder: Path) -> dict[date, Path]:
    """In the order of their dates."""
    found = {}
    for path in sorted(folder.glob("????-??-??.nc")):
        with suppress(ValueError):
            found[date.fromisoformat(path.stem)] = path
    return found
