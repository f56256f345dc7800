"""An error model attached to a case's regions, and sampled days from it."""

import numpy as np

from testbed.arrays import Floats
from testbed.case.base import Record
from testbed.case.history import LEAST_HISTORY_DAYS, History
from testbed.case.model import Case
from testbed.case.settings import Dependence
from testbed.case.spec import CaseSpec
from testbed.exceptions import InputError, suggest
from testbed.files import Paths
from testbed.logs import logger
from testbed.readers.case.loading import file_of
from testbed.readers.history.loading import read_history
from testbed.uncertainty.fitting import fit_model
from testbed.uncertainty.model import NO_ERROR, Draws, ErrorModel, Exposure, draw, normals_shape
from testbed.uncertainty.streams import Purpose, even_normals, normals
from testbed.uncertainty.synthetic import SOURCE as SYNTHETIC
from testbed.uncertainty.synthetic import synthetic_history

log = logger(__name__)

_VALUES_AT_ONCE = 500_000  # bounds the memory


class CaseErrors(Record):
    model: ErrorModel
    mapping: dict[str, str]  # a case's region -> the history's region; absent ones have no error
    history_days: float | None = None  # None if it is synthetic, or stored without its length

    @property
    def lent_regions(self) -> set[str]:
        return {region for region, lender in self.mapping.items() if lender in self.model.regions}

    @property
    def is_synthetic(self) -> bool:
        return self.model.source == SYNTHETIC

    def are_nil(self, case: Case) -> bool:
        return case.spec.uncertainty.step == "none" or not self.lent_regions

    def describe(self) -> str:
        lent = [f"{region} from {lender}" for region, lender in self.mapping.items()]
        same = all(region == lender for region, lender in self.mapping.items())
        return self.model.source if same else f"{self.model.source} ({', '.join(lent)})"


def fit_case_errors(case: Case, history: History) -> CaseErrors:
    mapping = map_regions(case.spec, history)
    model = fit_model(history, case.spec.uncertainty, case.spec.day.slot_minutes)
    days = None if history.source == SYNTHETIC else history.days
    errors = CaseErrors(model=model, mapping=mapping, history_days=days)
    if days is not None and days < LEAST_HISTORY_DAYS:
        log.warning(
            '%s holds %.3g days of readings. Under %d, no verdict can be "secure"',
            history.source,
            days,
            LEAST_HISTORY_DAYS,
        )
    for region, capacity_mw in zip(case.region_names, case.region_capacity_mw, strict=True):
        if capacity_mw > 0 and errors.lent_regions and region not in errors.lent_regions:
            log.warning("region %s has renewables but no forecast error", region)
    return errors


def map_regions(spec: CaseSpec, history: History) -> dict[str, str]:
    """Pair regions as the case states, else by name, else by rank of renewable capacity."""
    capacity_mw = {
        region.name: sum(
            p.capacity_mw for p in spec.renewables if p.has_error and p.region == region.name
        )
        for region in spec.regions
    }
    exposed = [region for region, capacity in capacity_mw.items() if capacity > 0]
    by_name = {name.casefold(): name for name in history.regions}
    stated = {} if spec.uncertainty.step == "none" else spec.uncertainty.mapping
    for region, lender in stated.items():
        if lender.casefold() not in (*by_name, "none"):
            raise InputError(
                f"uncertainty.mapping.{region} is '{lender}', which {history.source} lacks. "
                + suggest(lender, history.regions)
            )
    wanted = {region: stated.get(region, region).casefold() for region in exposed}
    unpaired = [region for region in exposed if wanted[region] not in (*by_name, "none")]
    mapping = {region: by_name[name] for region, name in wanted.items() if name in by_name}
    sizes = dict(zip(history.regions, np.nanmax(history.capacity_mw, axis=0), strict=True))
    spare = [name for name in history.regions if name not in mapping.values()]
    if len(spare) < len(unpaired):
        raise InputError(
            f"{history.source} has the regions {', '.join(history.regions)}, too few for "
            f"{', '.join(exposed)}. Pair them with settings such as "
            f"uncertainty.mapping.{unpaired[-1]}={history.regions[0]}, or =none for no error"
        )
    mapping |= zip(
        sorted(unpaired, key=lambda region: -capacity_mw[region]),
        sorted(spare, key=lambda name: -sizes[name]),
        strict=False,
    )
    return {region: mapping[region] for region in exposed if region in mapping}


def sample_days(
    case: Case,
    errors: CaseErrors,
    seed: int,
    purpose: Purpose,
    samples: range,
) -> Draws:
    """Draw some days. A day is the same whichever others are drawn with it."""
    drawn = normals(seed, purpose, samples, normals_shape(errors.model, case.slots))
    return days_from_normals(case, errors, drawn)


def sample_scenarios(case: Case, errors: CaseErrors, seed: int) -> Draws:
    """The dispatcher's. Each slot's limits stand alone, so its errors need not persist."""
    settings, model = case.spec.dispatch, errors.model.without_persistence()
    shape = normals_shape(model, case.slots)
    drawn = even_normals(seed, Purpose.DISPATCH, settings.scenarios, shape)
    believed = errors.model_copy(update={"model": model})
    return days_from_normals(case, believed, drawn, settings.dependence)


def extreme_days(case: Case, errors: CaseErrors, seed: int, among: int) -> Draws:
    """In each slot, the largest and the smallest step of so many days: in total, and by region."""
    shape, kept = normals_shape(errors.model, case.slots), np.zeros((2, 0, *case.load_mw.shape))
    at_once = max(_VALUES_AT_ONCE // case.load_mw.size, 1)
    for first in range(0, among, at_once):
        drawn = normals(seed, Purpose.REHEARSAL, range(first, min(first + at_once, among)), shape)
        days = days_from_normals(case, errors, drawn, case.spec.dispatch.dependence)
        both = np.hstack([kept, [days.error_mw, days.step_mw]])
        steps_mw = np.concatenate([both[1].sum(axis=2, keepdims=True), both[1]], axis=2)
        extremes = np.hstack([steps_mw.argmax(axis=0), steps_mw.argmin(axis=0)])
        kept = both[:, extremes.T, np.arange(case.slots)]
    return Draws(*kept)


def days_from_normals(
    case: Case, errors: CaseErrors, drawn: Floats, dependence: Dependence = "vine"
) -> Draws:
    if errors.are_nil(case):
        return Draws(*np.zeros((2, len(drawn), *case.load_mw.shape), np.float32))
    index = {name: position for position, name in enumerate(errors.model.regions)}
    lender = [index.get(errors.mapping.get(name, ""), NO_ERROR) for name in case.region_names]
    forecast_mw = case.region_forecast_mw
    capacity_mw = np.broadcast_to(case.region_capacity_mw, forecast_mw.shape)
    days = draw(
        errors.model, Exposure(np.array(lender), forecast_mw, capacity_mw), drawn, dependence
    )
    # The run file's precision, so that a logged event is exactly the simulated one.
    return Draws(days.error_mw.astype(np.float32), days.step_mw.astype(np.float32))


def case_errors(case: Case, history: Paths | None) -> CaseErrors:
    """Fit to the given history, or else the case's own, or else a synthetic one."""
    settings = case.spec.uncertainty
    if settings.step == "none":
        refuse_a_history(case, history)
        if settings.history:
            log.warning("uncertainty.history is not read, since uncertainty.step is none")
    else:
        history = history or [file_of(case, name) for name in settings.history]
    past = read_history(history, settings) if history else synthetic_history(case)
    errors = fit_case_errors(case, past)
    if not errors.are_nil(case):
        log.info("errors fitted to %s, in proportion to renewable capacity", errors.describe())
    elif history:
        log.warning("%s gives no region of the case an error, so nothing is random", past.source)
    return errors


def may_have_errors(case: Case, history: Paths | None) -> bool:
    """As far as the settings tell, before anything is read or fitted."""
    settings, stated = case.spec.uncertainty, [r.error_std_fraction for r in case.spec.regions]
    sizes = 1 if history or settings.history else stated
    return settings.step != "none" and bool((case.region_capacity_mw * sizes).any())


def refuse_a_history(case: Case, history: Paths | None) -> None:
    if history and case.spec.uncertainty.step == "none":
        raise InputError(
            "a history of errors has no effect while uncertainty.step is none. Leave it out, or "
            "set uncertainty.step=error or change"
        )
