"""Make cases, and check them."""

from datetime import date
from pathlib import Path

from testbed.api.building import change_case
from testbed.case.model import Case
from testbed.case.results import Result
from testbed.case.settings import DESIGN_LOSS
from testbed.case.spec import CaseSpec
from testbed.files import PathLike
from testbed.importers.common.draft import Draft
from testbed.importers.common.writing import write_case
from testbed.importers.registry import read_source
from testbed.importers.template import template
from testbed.logs import warns_once
from testbed.readers.case.loading import file_of, read_case
from testbed.readers.case.overrides import Settings
from testbed.readers.time.times import as_date


class CaseSummary(Result):
    """What a case holds; and after an import, what was assumed and left out."""

    name: str
    regions: tuple[str, ...]
    units: int
    renewables: int
    storage: int
    slots: int
    peak_load_mw: float
    assumed: tuple[str, ...] = ()
    left_out: tuple[str, ...] = ()
    interconnectors: int = 0
    losses: tuple[str, ...] = ()  # that would be tested
    times_read: tuple[str, ...] = ()  # how each table's time was read
    from_preset: tuple[str, ...] = ()


def _summary(case: Case, draft: Draft | None = None) -> CaseSummary:
    spec = case.spec
    return CaseSummary(
        name=spec.name,
        regions=tuple(case.region_names),
        units=len(spec.units),
        renewables=len(spec.renewables),
        storage=len(spec.storage),
        interconnectors=len(spec.interconnectors),
        slots=case.slots,
        from_preset=case.origin.from_preset,
        times_read=case.origin.times_read,
        losses=(
            *([DESIGN_LOSS] if spec.contingency else []),
            *(loss.name for loss in spec.losses),
            *spec.single_trips,
        ),
        peak_load_mw=case.load_mw.sum(axis=1).max(),
        assumed=tuple(draft.assumed if draft else ()),
        left_out=tuple(draft.left_out if draft else ()),
    )


@warns_once
def check_case(case: Case | PathLike, settings: Settings | None = None) -> CaseSummary:
    """Read a case, its series and its history. Raises one `InputError` that lists every problem."""
    from testbed.network.reduction import warn_of_an_unsound_network
    from testbed.readers.history.loading import read_history
    from testbed.surrogate.store import find_surrogate
    from testbed.uncertainty.fitting import require_enough_rows
    from testbed.uncertainty.sampling import map_regions

    times_read: list[str] = []

    def check_history(spec: CaseSpec, paths: list[Path]) -> None:
        history = read_history(paths, spec.uncertainty)
        require_enough_rows(history, spec.day.slot_minutes)
        map_regions(spec, history)
        times_read.extend(history.times_read)

    if isinstance(case, Case):
        loaded = change_case(case, settings)
        if names := loaded.spec.uncertainty.history:
            check_history(loaded.spec, [file_of(loaded, name) for name in names])
    else:
        loaded = read_case(case, settings, check_history)
    warn_of_an_unsound_network(loaded)
    find_surrogate(loaded)
    summary = _summary(loaded)
    return summary.model_copy(update={"times_read": (*summary.times_read, *times_read)})


@warns_once
def init_case(folder: PathLike) -> CaseSummary:
    """Write a small commented case to edit. No file that is there is replaced."""
    draft = template(Path(folder).resolve().name or "case")
    return _summary(write_case(draft, Path(folder)), draft)


@warns_once
def import_case(
    source: PathLike,
    out: PathLike,
    *,
    date: date | str | None = None,
    until: date | str | None = None,
    regions: PathLike | int | None = None,
    dyr: PathLike | None = None,
    carriers: PathLike | None = None,
) -> CaseSummary:
    """Turn RTS-GMLC, a PyPSA network, or a MATPOWER, PSS/E or pglib-uc file into a case folder.

    RTS-GMLC needs a `date`, and takes `until` for a range. A PSS/E `.raw` file needs its `dyr`. For
    that and MATPOWER, `regions` is `"area"`, `"zone"`, a number of regions to propose, or a table
    of buses. For PyPSA it may also be `"bus"` or `"country"`, and `carriers` is a table that
    replaces the inertia and governors assumed by carrier. The result lists what was assumed and
    what was left out.
    """
    draft = read_source(
        Path(source),
        as_date(date),
        until=as_date(until),
        regions=None if regions is None else str(regions),
        carriers=Path(carriers) if carriers else None,
        dyr=None if dyr is None else Path(dyr),
    )
    return _summary(write_case(draft, Path(out)), draft)
