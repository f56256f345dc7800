"""Fit a case's constants to measured events."""

import os
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from testbed.analysis.tables import frame_as_csv
from testbed.api.building import change_case
from testbed.calibration.carrying import HEADING, case_text, changes, check_target
from testbed.calibration.constants import choose, with_values
from testbed.calibration.judging import calibrate
from testbed.calibration.result import Calibration
from testbed.case.model import Case
from testbed.exceptions import InputError
from testbed.files import HeldTable, PathLike, Paths, as_paths, check_outputs, write_files
from testbed.logs import logger, warns_once
from testbed.readers.case.fleet_tables import table_options
from testbed.readers.case.fleetless import load_fleetless
from testbed.readers.case.in_memory import as_document
from testbed.readers.case.loading import CASE_FILE, as_case, case_files, file_of
from testbed.readers.case.measurements import read_measurements
from testbed.readers.case.overrides import Settings
from testbed.readers.case.states import state_options
from testbed.readers.network.loading import PYPOWER_118

log = logger(__name__)

_FULL_FILE, _TABLES = "full.toml", ("constants", "events")
_NAMING_FILES = "day.series uncertainty.history surrogate.model network.file network.regions"


@warns_once
def calibrate_case(
    case: Case | PathLike,
    states: pd.DataFrame | PathLike,
    out: PathLike | None = None,
    *,
    trace: Paths | None = None,
    fit: Sequence[str] | str = (),
    into: Case | PathLike | None = None,
    settings: Settings | None = None,
) -> Calibration:
    """Fit constants to the `measured_nadir_hz` of `states`, or to the recordings in `trace`.

    `fit` names them; without it they are the load's damping, and an unlisted response's size and
    lag. The folder `out` gets the fitted `case.toml`; and with a full case to carry them `into`,
    that as `full.toml`. `settings` change `case`; those under `states` and `trace` map the tables.

    The folder also gets `constants.csv`, with the 95% intervals, and `events.csv`, with each
    event's measured, fitted, unfitted and held-out nadir. `full.toml` names the original's series.
    """
    options, settings = state_options(settings)
    trace_options, settings = table_options("trace", Path("the one given as trace"), settings)
    traces = as_paths(trace)
    if trace_options.model_fields_set - {"table"} and not traces:
        raise InputError("settings under trace map a table's columns, but no trace is given")
    if isinstance(case, Case) and settings:
        case, settings = change_case(case, settings), {}
    stated, full = load_fleetless(case, settings), None if into is None else as_case(into)
    if out is not None:
        inputs = [*stated.files, *traces, *(case_files(full) if full else ())]
        _check_folder(
            Path(out),
            [*inputs, *([] if isinstance(states, pd.DataFrame) else [states])],
            bool(full),
        )
    elif full:
        raise InputError("into needs a folder to write in. Give out")
    if full and any(isinstance(file_of(full, it), HeldTable) for it in full.spec.day.series[1:]):
        raise InputError("into has a DataFrame laid over its series. Join them in one table")

    measured = read_measurements(states, stated, options, traces, trace_options)
    if full:
        check_target(stated, measured.states, full)
    widened, constants = choose(stated, measured.states, [fit] if isinstance(fit, str) else fit)
    result = calibrate(stated, widened, constants, measured)
    if out is None:
        return result

    fitted = with_values(widened, constants, [it.value for it in result.constants])
    files = {f"{name}.csv": frame_as_csv(result.table(name)) for name in _TABLES}
    files[CASE_FILE] = case_text(as_document(fitted.document(), []), result).encode()
    if full:
        wanted = changes(fitted, constants, full)
        try:
            changed = change_case(full, wanted.settings, add=wanted.add, remove=wanted.remove)
        except InputError as error:
            raise InputError(f"{full.spec.name} can't take the fitted constants: {error}") from None
        files |= _full_files(changed, result, Path(out))
        if wanted.add:
            log.warning(
                "%s: the unlisted response stands for all that the states don't list. If the fleet "
                "holds any of that as its own reserve, it now counts twice",
                Path(out) / _FULL_FILE,
            )
    elif (Path(out) / _FULL_FILE).exists():
        log.warning("%s is of an earlier fit. Give --into to renew it", Path(out) / _FULL_FILE)
    write_files(Path(out), files)
    return result


def _check_folder(out: Path, inputs: Sequence[PathLike], with_full: bool) -> None:
    """Only what an earlier calibration wrote may be replaced."""
    names = [CASE_FILE, *(f"{name}.csv" for name in _TABLES), *([_FULL_FILE] if with_full else [])]
    paths = check_outputs(out, names, inputs)
    for path in filter(Path.exists, paths):
        witness = path if path.suffix == ".toml" else paths[0]
        if not (witness.exists() and witness.read_bytes().startswith(HEADING.encode())):
            raise InputError(
                f"{path} is not from calibrate, and would be lost. Choose another folder"
            )


def _full_files(case: Case, result: Calibration, out: Path) -> dict[str, bytes]:
    """Its file, which names the original's tables; and those that were DataFrames."""
    document = as_document(case.spec.model_dump(by_alias=True, exclude_unset=True), [])
    files: dict[str, bytes] = {}

    def named_from_out(name: str) -> str:
        if isinstance(path := file_of(case, name), HeldTable):
            files[name := f"full-{len(files) + 1}.csv"] = path.data
            return name
        if name == PYPOWER_118:
            return name
        path, home = path.resolve(), out.resolve()
        is_near = path.is_relative_to(home.parent)  # then they can move together
        return Path(os.path.relpath(path, home) if is_near else path).as_posix()

    for table, key in (it.split(".") for it in _NAMING_FILES.split()):
        if named := getattr(getattr(case.spec, table), key, None):
            moved = (
                named_from_out(named)
                if isinstance(named, str)
                else list(map(named_from_out, named))
            )
            document[table][key] = moved
    return files | {_FULL_FILE: case_text(document, result).encode()}
