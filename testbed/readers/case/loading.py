"""Find, read and check a case."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from testbed.case import checks
from testbed.case.base import MOST_REGIONS, MOST_RESOURCES
from testbed.case.model import Case, Origin
from testbed.case.settings import FleetTable
from testbed.case.spec import LISTS, CaseSpec
from testbed.exceptions import InputError, require_at_most, suggest
from testbed.files import PathLike, bundled
from testbed.logs import logger, warns_once
from testbed.readers.case.error_recovery import further_problems
from testbed.readers.case.fleet_tables import expand_tables
from testbed.readers.case.in_memory import as_document
from testbed.readers.case.overrides import Settings, apply_settings
from testbed.readers.case.presets import apply_preset
from testbed.readers.case.series import read_series
from testbed.readers.case.warnings import limits_below_minimum, unused_definitions, unused_settings
from testbed.readers.network.loading import (
    PYPOWER_118,
    read_network,
    refuse_ties_without_lines,
    with_every_pair_tied,
)
from testbed.readers.tables.documents import read_toml, report, validate
from testbed.readers.tables.entries import by_name

log = logger(__name__)

CASE_FILE = "case.toml"


HistoryCheck = Callable[[CaseSpec, list[Path]], None]

_NAMING_FILES = re.compile(
    r"day\.series|uncertainty\.history|surrogate\.model|network\.(file|regions)|.*\.table"
)
_OF_A_TABLE = re.compile(rf"\w+\.\d+\.({'|'.join(FleetTable.model_fields)})(\..*)?")


@warns_once
def load_case(case: PathLike, settings: Settings | None = None) -> Case:
    """Read a bundled case by name, a TOML file, or a folder that holds `case.toml`.

    `settings` maps dotted keys, such as `"security.beta"`, to values that replace the file's.
    Raises `InputError` with every problem found.
    """
    return read_case(case, settings, None)


def read_case(case: PathLike, settings: Settings | None, check: HistoryCheck | None) -> Case:
    path = locate_case(case)
    source = f"{path} with its settings" if settings else path
    return make_case(read_toml(path), settings or {}, path, Origin(), source, check)


def make_case(
    document: dict[str, Any],
    settings: Settings,
    path: Path | None,
    origin: Origin,
    source: object,
    check_history: HistoryCheck | None = None,
) -> Case:
    """From a document whose files lie beside `path`. Messages call it `source`."""
    origin = complete(document, settings, path, origin, source)
    origin = origin._replace(from_preset=tuple(map(str, apply_preset(document))))
    if "preset" in document and not origin.from_preset:
        log.warning("the preset is not used: the case has its own limits, and none of its products")
    locate = partial(_named_file, path, origin.in_memory)
    refuse_the_oversized(document, source)
    problems: list[str] = []
    spec = series = network = None
    for warning in unused_definitions(document):
        log.warning("%s", warning)
    with _collecting(problems):
        spec = validate(CaseSpec, document, source)
    inconsistent, spec = (checks.problems(spec), spec) if spec else further_problems(document)
    problems += [f"{source}: {by_name(problem, document)}" for problem in inconsistent]
    if spec:
        with _collecting(problems):
            series, times = read_series(list(map(locate, spec.day.series)), spec, origin.seen)
            origin = origin._replace(times_read=times)
        if spec.network:  # one that nothing needs still shows overloads, if it can be read
            is_needed = spec.uses_network or spec.line_limits != "none"
            with _collecting(faults := problems if is_needed else []):
                file = None if spec.network.file == PYPOWER_118 else locate(spec.network.file)
                network = read_network(spec, file, locate(spec.network.regions), source)
            if faults and not is_needed:
                log.warning("the network is left out, so no overload is looked for: %s", faults[0])
        if check_history and spec.uncertainty.history:
            with _collecting(problems):
                check_history(spec, list(map(locate, spec.uncertainty.history)))
    if problems or not (spec and series):
        raise report(None, problems)
    for warning in (*unused_settings(spec), *limits_below_minimum(spec)):
        log.warning("%s", warning)
    case = Case(spec, series, path, network, origin)
    refuse_ties_without_lines(case, source)
    return with_every_pair_tied(case) if case.reduced else case


def complete(
    document: dict[str, Any], settings: Settings, path: Path | None, origin: Origin, source: object
) -> Origin:
    """Read the fleet's tables into the document. Settings can then pick their rows by name."""
    held, tables = list(origin.in_memory), list(origin.fleet_tables)
    plain = {key: as_document(value, held, key) for key, value in settings.items()}
    plain = {k: _from_here(v) if _NAMING_FILES.fullmatch(k) else v for k, v in plain.items()}
    early = {key: plain.pop(key) for key in list(plain) if _OF_A_TABLE.fullmatch(key)}
    for some in (early, plain):
        apply_settings(document, some)
        tables += expand_tables(document, partial(_named_file, path, held), source)
    return origin._replace(fleet_tables=tuple(tables), in_memory=tuple(held))


@contextmanager
def _collecting(problems: list[str]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        problems += error.problems


def refuse_the_oversized(document: dict[str, Any], source: object) -> None:
    limits = {"regions": MOST_REGIONS, "ties": MOST_REGIONS**2}
    for key, most in (dict.fromkeys(LISTS, MOST_RESOURCES) | limits).items():
        if isinstance(document.get(key), list):
            require_at_most(source, len(document[key]), most, key)


def as_case(case: Case | PathLike) -> Case:
    return case if isinstance(case, Case) else load_case(case)


def case_files(case: Case) -> list[Path]:
    """The files that a case was read from, which no output may replace."""
    named = *case.spec.day.series, *case.spec.uncertainty.history, case.spec.surrogate.model
    if network := case.spec.network:
        named = *named, network.file, network.regions
    own = [case.source] if case.source else []
    return [*own, *case.origin.fleet_tables, *(file_of(case, name) for name in named if name)]


def checked_spec(document: Any, source: object, stored: bool = False) -> CaseSpec:
    spec = validate(CaseSpec, document, source)
    if problems := checks.problems(spec, stored):
        raise report(source, [by_name(problem, document) for problem in problems])
    return spec


def file_of(case: Case, name: str) -> Path:
    """A file that one of its settings names."""
    return _named_file(case.source, case.origin.in_memory, name)


def _named_file(case_file: Path | None, in_memory: Sequence[Path], name: str) -> Path:
    """With either kind of slash."""
    on_disk = (case_file.parent if case_file else Path()) / name.replace("\\", "/")
    return next((table for table in in_memory if table.name == name), on_disk)


def _from_here(value: Any) -> Any:
    """A path in a setting means what it means in the shell, if such a file exists."""
    if isinstance(value, list):
        return [_from_here(each) for each in value]
    return str(Path(value).resolve()) if isinstance(value, str) and Path(value).is_file() else value


def locate_case(case: PathLike, others: Iterable[str] = ()) -> Path:
    """`others` are further names that the caller would have taken."""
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
    hint = suggest(str(case), [*names, *others])
    raise InputError(f"'{case}' is no file, folder or bundled case. {hint}")
