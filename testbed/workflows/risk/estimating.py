"""Falls a year, from stored schedules and the rates of their losses.

    falls a year = mean over time of  sum over tested losses of  rate x P(depth > threshold)

The chance is over the starting frequency and the forecast errors.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from testbed.analysis.risk import TABLES, Risk, Start
from testbed.analysis.tables import table_paths, write_tables
from testbed.case.spec import CaseSpec
from testbed.dynamics.system import system_of
from testbed.exceptions import InputError, require_within, suggest
from testbed.files import PathLike, Paths, one_table
from testbed.logs import logger, warns_once
from testbed.progress import advance, task
from testbed.readers.case.overrides import Settings
from testbed.readers.risk.rates import KEYS, read_rates
from testbed.readers.risk.trace import read_deviations_hz
from testbed.replay.falls import Depths, first_segments
from testbed.uncertainty.starts import WIDEST_STDS, Starts
from testbed.uncertainty.streams import check_seed
from testbed.workflows.risk import left_out
from testbed.workflows.risk.survey import Scheduled, Survey, days_of_a_range, match_rates
from testbed.workflows.risk.tally import Tally

log = logger(__name__)

_CURVE_DEPTHS, _MOST_THRESHOLDS = 50, 50  # the curve's go evenly up to a collapse
_USUAL_SIMULATIONS, _MOST_USUAL_SAMPLES = 2_000_000, 10_000  # they set the default samples
_MOST_DRAWS = 20_000_000  # samples times slots times regions of one file, which are held together
_WITHOUT_EFFECT = "rules", "network.", "replay.samples", "replay.screen", "replay.traced_events"


@warns_once
def estimate_risk(
    run: PathLike,
    rates: Paths,
    below_hz: float | Sequence[float] | None = None,
    *,
    initial_std_hz: float | None = None,
    frequency: Paths | None = None,
    samples: int | None = None,
    seed: int = 0,
    csv: PathLike | None = None,
    settings: Settings | None = None,
) -> Risk:
    """Estimate how often in a year each region's frequency falls past each of `below_hz`.

    `run` is a run file, a schedule, or a range's folder. `rates` is a table of `loss`, with
    `per_year` or else `events` and `years`. Thresholds are magnitudes; the nadir limit if absent.
    Losses start from a normal spread of `initial_std_hz`, from the readings in the table
    `frequency`, or else as the case says. `samples` are draws of the forecast errors in each slot.
    `csv` is a folder for the tables. `settings` such as `rates.columns.loss` name a table's header.

    The normal spread goes out to six standard deviations. By default `samples` are enough for about
    2 million simulations. A trace's header is named by `frequency.columns.frequency`.
    """
    rates_path, trace = one_table("rates", rates), one_table("frequency", frequency)
    columns, settings = _checked_options(rates_path, trace, initial_std_hz, settings or {})
    assert rates_path
    check_seed(seed)
    paths, doubts = days_of_a_range(Path(run)) if Path(run).is_dir() else ([Path(run)], [])
    outputs = table_paths(csv, TABLES, paths, rates_path, trace)
    given, survey = read_rates(rates_path, columns), Survey(Scheduled.read(paths[0], settings))
    case = survey.first.dispatched.case
    depths = _depths(below_hz, case.spec)
    starts, source = _starts(case.spec, initial_std_hz, trace, columns.get("frequency"))

    def read(path: Path) -> Scheduled:
        return survey.first if path == paths[0] else Scheduled.read(path, settings)

    with task("listing the tested losses", len(paths)):  # so that a missing rate shows at once
        for path in paths:
            survey.take_in(path, read(path))
            advance()
    for doubt in (doubts := doubts + survey.doubts):
        log.warning("%s", doubt)
    rows, usual = match_rates(given, survey), starts or Starts.at(0 - survey.first.prefault_hz)
    samples = _samples(samples, survey, 1 + first_segments(system_of(case), usual))
    tally = Tally(survey, given, rows, depths, samples)
    with task("simulating falls", round(survey.hours / case.slot_h)):
        for index, day in enumerate(map(read, paths)):
            tally.take_in(day, starts or Starts.at(0 - day.prefault_hz), seed + index)
    last, curve, asked_hz = day.dispatched.case, tally.curve(), depths.hz[depths.asked].tolist()
    risk = Risk(
        case=case.spec.name,
        nominal_hz=case.spec.nominal_hz,
        first=case.slot_start(0).isoformat(),
        last=last.slot_start(last.slots).isoformat(),
        hours=survey.hours,
        confidence=case.spec.security.confidence,
        start=Start(source=source, **{key: it for key, it in vars(usual).items() if "_hz" in key}),
        errors="; ".join(survey.errors),
        samples=samples if survey.is_random else None,
        exceedances=tuple(it for it in curve if it.below_hz in asked_hz),
        losses=tuple(tally.losses()),
        periods=tuple(tally.periods()),
        slots=tuple(tally.slots()),
        curve=tuple(curve),
        rates=tuple(tally.rates()),
        doubts=tuple(doubts),
        left_out=(
            *left_out.of_the_losses(survey, given, rows),
            *left_out.of_the_starts(survey, usual, asked_hz),
            *left_out.of_the_model(survey, given, tally),
        ),
    )
    write_tables(risk, outputs)
    return risk


def _checked_options(
    rates: Path | None, trace: Path | None, std_hz: float | None, settings: Settings
) -> tuple[dict[str, str], Settings]:
    """The headers that the settings name, and the settings that are the case's."""
    if not rates:
        raise InputError("give the table of the losses' rates")
    if trace and std_hz is not None:
        raise InputError("give only one of --initial-std-hz and --frequency")
    keys = {f"rates.columns.{key}": key for key in KEYS}
    keys |= {"frequency.columns.frequency": "frequency"} if trace else {}
    own = [key for key in settings if key.startswith(("rates.", "frequency."))]
    for key in (key for key in own if key not in keys or not isinstance(settings[key], str | int)):
        raise InputError(f"setting {key} should name a given table's header. {suggest(key, keys)}")
    for key in (key for key in settings if key.startswith(_WITHOUT_EFFECT)):
        log.warning("the setting %s has no effect on the risk", key)
    others = {key: value for key, value in settings.items() if key not in own}
    return {keys[key]: str(settings[key]) for key in own}, others


def _depths(below_hz: float | Sequence[float] | None, spec: CaseSpec) -> Depths:
    usual_hz = min(spec.security.nadir_limit_hz, spec.collapse_hz)
    asked_hz = np.unique(np.array(usual_hz if below_hz is None else below_hz, float))
    require_within("the number of thresholds", len(asked_hz), 1, _MOST_THRESHOLDS)
    for hz in (hz for hz in asked_hz if not 0 < hz <= spec.collapse_hz):
        raise InputError(
            f"the threshold {hz:g} should be a depth above 0 and up to a collapse, at "
            f"{spec.collapse_hz:g} Hz. For {spec.nominal_hz - 0.8:g} Hz, give 0.8"
        )
    curve_hz = np.linspace(0, spec.collapse_hz, _CURVE_DEPTHS + 1)[1:].round(6)
    every_hz = np.union1d(asked_hz, curve_hz)
    return Depths(every_hz, every_hz.searchsorted(asked_hz))


def _starts(
    spec: CaseSpec, std_hz: float | None, trace: Path | None, header: str | None
) -> tuple[Starts | None, str]:
    """With their source in words. None leaves each day its own `prefault_hz`."""
    if trace:
        readings_hz = read_deviations_hz(trace, spec.nominal_hz, header)
        return Starts.measured(readings_hz), f"{len(readings_hz):,} readings of {trace.name}"
    if std_hz is None:
        return None, "the case's security.prefault_hz"
    require_within("--initial-std-hz", std_hz, 0, round(spec.collapse_hz / WIDEST_STDS, 2))
    return Starts.normal(std_hz), "a normal spread"


def _samples(asked: int | None, survey: Survey, starts: int) -> int:
    """A variance takes two. Measured days are all used, unless fewer are asked for."""
    if not survey.is_random:
        return 1
    most = _MOST_DRAWS // (survey.longest_slots * len(survey.first.dispatched.case.region_names))
    require_within("samples", asked, 2, max(most, 2))
    if survey.measured_days:
        available = max(survey.measured_days)
        if asked and asked > available:
            log.warning("the run holds %d measured days, so only those are used", available)
        return min(asked or available, available)
    affordable = _USUAL_SIMULATIONS // max(survey.pairs * starts, 1)
    return asked or max(min(affordable, _MOST_USUAL_SAMPLES, most), 2)
