"""Find, read and check a case."""

from pathlib import Path
from typing import Any

from testbed.case import checks
from testbed.case.model import Case, CaseSpec
from testbed.errors import InputError, suggest
from testbed.files import PathLike, bundled
from testbed.readers.documents import read_toml, report, validate
from testbed.readers.overrides import Settings, apply_settings
from testbed.readers.series import read_series

CASE_FILE = "case.toml"


def load_case(case: PathLike, settings: Settings | None = None) -> Case:
    """Read a bundled case by name, a TOML file, or a folder that holds `case.toml`.

    `settings` maps dotted keys, such as `"security.beta"`, to values that replace the file's.
    Raises `InputError` with every problem found.
    """
    path = _locate(case)
    document = read_toml(path)
    apply_settings(document, _with_paths_from_here(settings or {}))
    spec = checked_spec(document, f"{path} with its settings" if settings else path)
    load_mw, forecast_mw = read_series(beside(path, spec.day.series), spec)
    return Case(spec, load_mw, forecast_mw, path)


def as_case(case: Case | PathLike) -> Case:
    return case if isinstance(case, Case) else load_case(case)


def case_files(case: Case) -> list[Path]:
    """The files that a case was read from, which no output may replace."""
    if case.source is None:
        return []
    named = case.spec.day.series, case.spec.uncertainty.history, case.spec.surrogate.model
    return [case.source, *(beside(case.source, name) for name in named if name)]


def checked_spec(document: Any, source: object) -> CaseSpec:
    spec = validate(CaseSpec, document, source)
    if problems := checks.problems(spec):
        raise report(source, problems)
    return spec


def beside(case_file: Path | None, name: str) -> Path:
    """A file that a case names, with either kind of slash."""
    return (case_file.parent if case_file else Path()) / name.replace("\\", "/")


def _with_paths_from_here(settings: Settings) -> Settings:
    """A path in a setting means what it means in the shell, if such a file exists."""
    return {
        key: str(Path(value).resolve())
        if key in ("day.series", "uncertainty.history", "surrogate.model")
        and isinstance(value, str | Path)
        and Path(value).is_file()
        else value
        for key, value in settings.items()
    }


def _locate(case: PathLike) -> Path:
    path = Path(case)
    names = sorted(found.parent.name for found in bundled("scenarios").glob(f"*/{CASE_FILE}"))
    if path.is_file():
        return path
    if (path / CASE_FILE).is_file():
        return path / CASE_FILE
    if str(case) in names:
        return bundled("scenarios") / str(case) / CASE_FILE
    if path.is_dir():
        raise InputError(f"the folder {path} holds no {CASE_FILE}")
    raise InputError(f"'{case}' is no file, folder or bundled case. {suggest(str(case), names)}")
