"""A stored schedule, taken up again with other settings."""

from dataclasses import replace

from testbed.dynamics.system import System
from testbed.exceptions import InputError, require_within
from testbed.files import PathLike, Paths
from testbed.logs import logger
from testbed.readers.case.loading import checked_spec
from testbed.readers.case.overrides import Settings, apply_settings
from testbed.readers.case.series_columns import ratings_that_cannot_follow
from testbed.readers.history.loading import read_history
from testbed.readers.network.loading import check_against, refuse_ties_without_lines
from testbed.readers.tables.documents import report
from testbed.record.reading import open_run
from testbed.replay.batches import MOST_DAYS
from testbed.replay.days import SampledDays
from testbed.replay.dispatched import DispatchedCase
from testbed.surrogate.card import fingerprint
from testbed.uncertainty.measured import measured_days
from testbed.uncertainty.sampling import case_errors, map_regions, refuse_a_history
from testbed.uncertainty.streams import LARGEST_SEED, check_seed

log = logger(__name__)

_OF_THE_LINES = "network.line_limits", "network.rating_after_outage"


def with_settings(
    dispatched: DispatchedCase,
    settings: Settings | None,
    tables: tuple[str, ...] = (),
    endings: tuple[str, ...] = (),
) -> DispatchedCase:
    """Change limits, losses, rules or the replay; and any further `tables`, or keys that end so."""
    if not settings:
        return dispatched
    allowed = ("security", "contingency", "losses", "rules", "replay", *tables)
    endings = (".credible_loss", *endings)
    for key, value in settings.items():
        if (key, value) == ("uncertainty.step", "none"):  # it needs no new fit
            continue
        if key in _OF_THE_LINES and not dispatched.case.network:
            raise InputError(f"setting {key} needs a network, and this run has none")
        if key in _OF_THE_LINES:
            continue
        if key.partition(".")[0] not in allowed and not key.endswith(endings):
            own = ", ".join(ending[1:] for ending in endings)
            raise InputError(
                f"setting {key} can't change here, since the schedule is already made. Only keys "
                f"under {', '.join(allowed)} can, and a resource's {own}"
            )
    document = dispatched.case.spec.model_dump(mode="json", by_alias=True)
    apply_settings(document, settings)
    case = replace(dispatched.case, spec=checked_spec(document, "settings"))
    new, old = ([loss.column for loss in it.spec.losses] for it in (case, dispatched.case))
    if any(new) and new != old:
        raise InputError(
            "the columns of losses can't change here, since the series is already read"
        )
    if problems := list(ratings_that_cannot_follow(case.spec, case.series)):
        raise report("settings", problems)
    if case.network:
        check_against(case.spec, case.network, "settings")
        refuse_ties_without_lines(case, "settings")
    surrogate = dispatched.surrogate
    if surrogate and surrogate.card.physics != fingerprint(System(case)):
        log.warning("the surrogate is stale under these settings, and is left out")
        surrogate = None
    return replace(dispatched, case=case, surrogate=surrogate)


def fresh_days(
    run: PathLike,
    samples: int | None,
    seed: int | None,
    error_scale: float,
    errors: Paths | None,
    measured: Paths | None,
    settings: Settings | None,
) -> tuple[DispatchedCase, SampledDays, int]:
    """The schedule in `run`, the days that a campaign tries it on, and their number."""
    with open_run(run) as file:
        dispatched = with_settings(
            file.dispatched, settings, ("uncertainty",) if errors or measured else ()
        )
        used_seed = file.days.seed
        if file.is_what_if:
            log.warning(
                "the campaign replays the day-ahead schedule of %s, without its script", run
            )
    seed = (used_seed + 1) % (LARGEST_SEED + 1) if seed is None else seed
    check_seed(seed)
    case, days = dispatched.case, SampledDays(seed=seed, error_scale=error_scale)
    if errors:
        days = days.model_copy(update={"errors": case_errors(case, errors)})
    elif measured:
        refuse_a_history(case, measured)
        history = read_history(measured, case.spec.uncertainty)
        replayed = measured_days(case, history, map_regions(case.spec, history))
        days = days.model_copy(update={"measured": replayed})
    if days.are_certain(dispatched) and error_scale != 1:
        raise InputError(f"{run} has no forecast errors to scale. Give a history with --errors")
    if days.measured:
        available = len(days.measured.dates)
        if samples and samples > available:
            log.warning("the history holds %d complete days, so only those are replayed", available)
        samples = min(samples or available, available)
    return dispatched, days, samples or case.spec.replay.samples


def same_days(
    run: PathLike, samples: int | None, settings: Settings | None
) -> tuple[DispatchedCase, SampledDays, int]:
    """The schedule in `run`, its own days, and how many of them a what-if replays."""
    with open_run(run) as file:
        dispatched = with_settings(file.dispatched, settings, ("dispatch",))
        days = file.days
        if file.is_what_if:
            log.warning(
                "this replay starts from the day-ahead schedule of %s, without its script",
                run,
            )
        require_within(
            "samples", samples, 1, len(days.measured.dates) if days.measured else MOST_DAYS
        )
        return dispatched, days, samples or file.replayed or dispatched.case.spec.replay.samples
