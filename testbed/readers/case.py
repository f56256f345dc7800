"""Find, read and check a case."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

from testbed.case import checks
from testbed.case.base import MOST_REGIONS, MOST_RESOURCES
from testbed.case.model import Case
from testbed.case.spec import CaseSpec
from testbed.exceptions import InputError, suggest
from testbed.files import PathLike, bundled
from testbed.readers.documents import read_toml, report, validate
from testbed.readers.leniency import further_problems
from testbed.readers.network import PYPOWER_118, read_network, with_every_pair_tied
from testbed.readers.overrides import Settings, apply_settings
from testbed.readers.series import read_series

log = logging.getLogger(__name__)

CASE_FILE = "case.toml"


def load_case(case: PathLike, settings: Settings | None = None) -> Case:
    """Read a bundled case by name, a TOML file, or a folder that holds `case.toml`.

    `settings` maps dotted keys, such as `"security.beta"`, to values that replace the file's.
    Raises `InputError` with every problem found.
    """
    return read_case(case, settings, None)


def read_case(
    case: PathLike,
    settings: Settings | None,
    check_history: Callable[[CaseSpec, list[Path]], None] | None,
) -> Case:
    path = _locate(case)
    document = read_toml(path)
    apply_settings(document, _with_paths_from_here(settings or {}))
    source = f"{path} with its settings" if settings else path
    _refuse_the_oversized(document, source)
    problems: list[str] = []
    spec = series = network = None
    with _collecting(problems):
        spec = validate(CaseSpec, document, source)
    inconsistent, spec = (checks.problems(spec), spec) if spec else further_problems(document)
    problems += [f"{source}: {problem}" for problem in inconsistent]
    if spec:
        with _collecting(problems):
            series = read_series([beside(path, name) for name in spec.day.series], spec)
        if spec.network and spec.uses_network:
            with _collecting(problems):
                file = None if spec.network.file == PYPOWER_118 else beside(path, spec.network.file)
                network = read_network(spec, file, beside(path, spec.network.regions), source)
        elif spec.windings and not spec.network:
            log.warning("the windings are not used, since the case has no [network]")
        if check_history and spec.uncertainty.history:
            with _collecting(problems):
                check_history(spec, [beside(path, name) for name in spec.uncertainty.history])
    if problems or not (spec and series):
        raise report(None, problems)
    if spec.security.nadir_limit_hz > spec.collapse_hz:
        log.warning(
            "security.nadir_limit_hz is %g, but a fall of over %g Hz is a collapse, so that is the "
            "limit",
            spec.security.nadir_limit_hz,
            spec.collapse_hz,
        )
    if spec.physics.governors == "fixed-droop" and any(u.reserve_cost_per_mwh for u in spec.units):
        log.warning("the units' reserve costs are not used, since their governors respond anyway")
    case_read = Case(spec, series, path, network)
    return with_every_pair_tied(case_read, source) if case_read.reduced else case_read


@contextmanager
def _collecting(problems: list[str]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        problems += error.problems


def _refuse_the_oversized(document: dict[str, Any], source: object) -> None:
    limits = {"regions": MOST_REGIONS, "ties": MOST_REGIONS**2}
    for key, most in (
        limits
        | dict.fromkeys(
            ["units", "renewables", "storage", "interconnectors", "losses"], MOST_RESOURCES
        )
    ).items():
        if isinstance(document.get(key), list) and len(document[key]) > most:
            raise InputError(
                f"{source} has {len(document[key]):,} {key}, above the limit of {most:,}"
            )


def on_day(case: Case, start: datetime, end: datetime) -> Case:
    """The same case over another stretch of its series."""
    day = case.spec.day.model_copy(update={"start": start, "end": end})
    spec = case.spec.model_copy(update={"day": day})
    paths = [beside(case.source, name) for name in day.series]
    return replace(case, spec=spec, series=read_series(paths, spec, timed=True))


def as_case(case: Case | PathLike) -> Case:
    return case if isinstance(case, Case) else load_case(case)


def case_files(case: Case) -> list[Path]:
    """The files that a case was read from, which no output may replace."""
    if case.source is None:
        return []
    named = *case.spec.day.series, *case.spec.uncertainty.history, case.spec.surrogate.model
    if network := case.spec.network:
        named = *named, network.file, network.regions
    return [case.source, *(beside(case.source, name) for name in named if name)]


def checked_spec(document: Any, source: object, stored: bool = False) -> CaseSpec:
    spec = validate(CaseSpec, document, source)
    if problems := checks.problems(spec, stored):
        raise report(source, problems)
    return spec


def beside(case_file: Path | None, name: str) -> Path:
    """A file that a case names, with either kind of slash."""
    return (case_file.parent if case_file else Path()) / name.replace("\\", "/")


def _with_paths_from_here(settings: Settings) -> Settings:
    """A path in a setting means what it means in the shell, if such a file exists."""

    def resolved(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return [resolved(each) for each in value]
        is_file = isinstance(value, str | Path) and Path(value).is_file()
        return str(Path(value).resolve()) if is_file else value

    naming_files = (
        "day.series",
        "uncertainty.history",
        "surrogate.model",
        "network.file",
        "network.regions",
    )
    return {
        key: resolved(value) if key in naming_files else value for key, value in settings.items()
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
