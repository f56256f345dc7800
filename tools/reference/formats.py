"""Tables of what is read and stored: keys, variables, size limits and assumed carriers."""

import json
from types import UnionType
from typing import Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel

from testbed.api.events import MOST_TRACED_CELLS
from testbed.case import base, equipment
from testbed.case.states import MOST_STATES
from testbed.importers.psse import records as psse
from testbed.importers.pypsa import carriers
from testbed.importers.rts.series_file import MOST_YEARS
from testbed.netcdf import trial
from testbed.readers.case.measurements import LARGEST_TRACE_MB, MOST_TRACE_ROWS
from testbed.readers.case.states import LARGEST_STATES_MB
from testbed.readers.history import loading as history
from testbed.readers.network import matpower_file
from testbed.readers.schedule import table as schedule
from testbed.readers.tables import documents, records, text
from testbed.readers.tables.table import MOST_CELLS, MOST_COLUMNS, MOST_ROWS
from testbed.record import reading
from testbed.record.schema import StoredVariable
from tools.reference import table


def _choices(kind: Any) -> list[Any]:
    if get_origin(kind) in (Union, UnionType):
        parts = [part for part in get_args(kind) if part is not type(None)]
        return _choices(parts[0]) if len(parts) == 1 else []
    return list(get_args(kind)) if get_origin(kind) is Literal else []


def keys(model: type[BaseModel]) -> list[str]:
    shared = equipment.Resource
    inherits = issubclass(model, shared) and model is not shared
    rows = []
    for name, field in model.model_fields.items():
        if field.description and not (inherits and name in shared.model_fields):
            value: Any = field.get_default(call_default_factory=True)
            default = (
                "required"
                if field.is_required()
                else ""
                if value is None
                else f"`{json.dumps(value)}`"
            )
            meaning = field.description
            if len(choices := _choices(field.annotation)) > 1:
                meaning += f" One of {', '.join(f'`{it}`' for it in choices)}."
            rows.append((f"`{field.alias or name}`", default, meaning))
    return table(("Key", "Default", "Meaning"), rows)


def variables(stored: dict[str, StoredVariable], along: str = "slot") -> list[str]:
    rows = (
        (f"`{name}`", ", ".join(it.dims).replace("slot", along), it.units, it.long_name)
        for name, it in stored.items()
    )
    return table(("Variable", "Dimensions", "Units", "Meaning"), rows)


def limits() -> list[str]:
    solved = "to dispatch, repair or price,"
    rows = {
        "A series, a history or a JSON file": f"{text.LARGEST_FILE_MB} MB",
        "A schedule's table": f"{schedule._LARGEST_MB} MB, and {base.MOST_UNIT_SLOTS:,} rows",
        "A table of states": f"{LARGEST_STATES_MB} MB; {MOST_STATES:,} rows",
        "A recording to calibrate on": f"{LARGEST_TRACE_MB} MB; {MOST_TRACE_ROWS:,} rows",
        "A table of a fleet, regions or carriers": f"{text.LARGEST_TABLE_MB} MB",
        "A TOML file": f"{documents._LARGEST_TOML_MB} MB",
        "A MATPOWER file": f"{matpower_file.LARGEST_FILE_MB} MB",
        "A raw or dyr file": f"{psse.LARGEST_FILE_MB} MB; {psse._LONGEST_LINE:,} characters a line",
        "A table": f"{MOST_ROWS:,} rows, {MOST_COLUMNS:,} columns, {MOST_CELLS:,} cells",
        "JSON records": f"{records.MOST_OBJECTS:,}, nested {records.DEEPEST_NESTING} deep",
        "Regions": base.MOST_REGIONS,
        "Units, plants, stores, or a source's generators": f"{base.MOST_RESOURCES:,} of each",
        "Slots": f"{base.MOST_SLOTS:,}; {solved} {base.MOST_DISPATCHED_SLOTS:,}",
        "Resources times slots": f"{base.MOST_UNIT_SLOTS:,}; {solved} "
        f"{base.MOST_DISPATCHED_UNIT_SLOTS:,}",
        "Readings of a history": f"{history._MOST_READINGS:,}",
        "RTS-GMLC's series": f"{MOST_YEARS} years",
        "A NetCDF file, unpacked": f"{trial._FREE_MB} MB plus {trial._MOST_COMPRESSION} times its "
        f"size; {trial._MOST_TEXTS:,} texts in a variable",
        "A run file's `inputs`": f"{reading._MOST_INPUTS_MB:,} MB; {MOST_CELLS:,} values an array",
        "An event's trace": f"{MOST_TRACED_CELLS:,} cells",
    }
    return table(("What", "At most"), rows.items())


def usual_carriers() -> list[str]:
    rows = (
        (
            ", ".join(words.split()),
            f"`{it.kind}`",
            f"{it.inertia_s:g}",
            f"`{it.response or 'none'}`",
            f"{it.machine_mw:,g}" if it.kind == "machine" else "",
            it.min_output_fraction if it.kind == "machine" else "",
        )
        for words, it in carriers._USUAL
    )
    return table(("Words", *(f"`{name}`" for name in carriers.Carrier._fields)), rows)
