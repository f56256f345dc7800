"""Find the tables of an RTS-GMLC repository."""

from dataclasses import dataclass
from pathlib import Path

from testbed.case.base import MOST_RESOURCES
from testbed.exceptions import InputError, require_at_most
from testbed.readers.tables.names import Names
from testbed.readers.tables.sheet import Layout, Sheet, empty_sheet, read_sheet

_SUFFIXES = (".csv", ".xlsx", ".tsv")
_OPTIONAL = ("dc_branch", "storage")


def _layout(read: str, passed_over: str) -> Layout:
    return Layout(tuple(read.split(", ")), passed_over)


_LAYOUTS = {
    "bus": _layout(
        "Bus ID, Area, MW Load, MVAR Load, MW Shunt G, MVAR Shunt B",
        "busname|basekv|bustype|vmag|vangle|subarea|zone|lat|lng",
    ),
    "gen": _layout(
        "GEN UID, Bus ID, Unit Type, MW Inj, V Setpoint p.u., PMax MW, PMin MW, Min Down Time Hr, "
        "Min Up Time Hr, Ramp Rate MW/Min, Start Time Cold Hr, Start Time Warm Hr, "
        "Start Time Hot Hr, Start Heat Cold MBTU, Start Heat Warm MBTU, Start Heat Hot MBTU, "
        "Non Fuel Start Cost $, Non Fuel Shutdown Cost $, Fuel Price $/MMBTU, Output_pct_0, "
        "Output_pct_1, Output_pct_2, Output_pct_3, Output_pct_4, HR_avg_0, HR_incr_1, HR_incr_2, "
        "HR_incr_3, HR_incr_4, VOM, Inertia MJ/MW, Base MVA, Transformer X p.u., Unit X p.u., "
        "Storage Roundtrip Efficiency",
        "genid|unitgroup|category|fuel|mvarinj|qm(ax|in)mvar|for|mtt[fr]hr|scheduledmaintweeks"
        "|fuelsulfurcontent|emissions.*|dampingratio|pumploadmw",
    ),
    "branch": _layout(
        "UID, From Bus, To Bus, R, X, B, Cont Rating, Tr Ratio",
        "[ls]terating|(perm|tran)outrate|duration|length",
    ),
    "dc_branch": _layout(
        "UID, From Bus, To Bus, MW Load",
        "controlmode|rline|vmagkv|rcompound|margin|meteredend|mttrlinehours|line(for|outage).*"
        "|(from|to)(station|switching|series|m..firing|.commutating|basekv|trratio|tap).*",
    ),
    "storage": _layout(
        "GEN UID, Storage, Max Volume GWh, Initial Volume GWh, position",
        "startenergy|inflowlimitgwh|ratingmva",
    ),
    "timeseries_pointers": Layout(
        ("Simulation", "Object", "Parameter", "Data File"),
        "category|scalingfactor",
        has_numbers=False,
    ),
}


@dataclass(frozen=True)
class RtsFiles:
    folder: Path
    bus: Sheet
    gen: Sheet
    branch: Sheet
    dc_branch: Sheet
    storage: Sheet
    timeseries_pointers: Sheet

    @property
    def sheets(self) -> list[Sheet]:
        return [getattr(self, name) for name in _LAYOUTS]

    def left_out(self, series_files: list[Path]) -> list[str]:
        """The columns and the tables that nothing has read."""
        notes = [note for sheet in self.sheets for note in sheet.unread_note()]
        read = {*series_files, *(sheet.path for sheet in self.sheets)}
        tables = (path for path in self.folder.iterdir() if path.suffix.lower() in _SUFFIXES)
        if others := sorted(path.name for path in tables if path not in read):
            notes.append(f"the tables that nothing uses: {', '.join(others)}")
        return notes


def read_rts_files(root: Path) -> RtsFiles:
    """`root` may be the repository, its RTS_Data, or its SourceData."""
    folders = (any_case(root, inner) for inner in ("RTS_Data/SourceData", "SourceData", "."))
    folder = next((folder for folder in folders if _table_file(folder, "gen")), None)
    if folder is None:
        raise InputError(f"{root} holds no RTS_Data/SourceData/gen.csv, so it is not RTS-GMLC")
    folder = folder.resolve()
    files = RtsFiles(folder, **{name: _sheet(folder, name) for name in _LAYOUTS})
    require_at_most(files.gen.path, len(files.gen.lines), MOST_RESOURCES, "rows")
    return files


def any_case(folder: Path, relative: str) -> Path:
    """The pointers spell some paths in another letter case than the disk."""
    path = folder
    for part in relative.replace("\\", "/").split("/"):
        alike = {
            child.name: child for child in path.glob("*") if child.name.lower() == part.lower()
        }
        path = (
            path.parent
            if part == ".."
            else path / (part if part in alike else min(alike or [part]))
        )
    return path


def nearest_file(path: Path) -> str:
    """The end of a message about a file that is not there."""
    return Names(sorted(child.name for child in path.parent.glob("*"))).hint(path.name)


def _table_file(folder: Path, name: str) -> Path | None:
    return next(filter(Path.is_file, (any_case(folder, name + end) for end in _SUFFIXES)), None)


def _sheet(folder: Path, name: str) -> Sheet:
    path, usual = _table_file(folder, name), folder / f"{name}.csv"
    if path is None and name in _OPTIONAL:
        return empty_sheet(usual, _LAYOUTS[name], f"there is no {usual.name}")
    if path is None:
        raise InputError(f"{usual}: no such file{nearest_file(usual)}")
    return read_sheet(path, _LAYOUTS[name], may_be_empty=name in (*_OPTIONAL, "branch"))
