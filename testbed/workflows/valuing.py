"""The solves behind a report: a run's prices, its day without security, and the advised repair."""

from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TypeVar

from testbed.analysis.abridging import is_long
from testbed.analysis.verdict import Verdict
from testbed.campaign.stored import with_settings
from testbed.case.schedule import Plan
from testbed.dispatch.day import plan_day
from testbed.dispatch.search.deadline import OutOfTimeError
from testbed.dispatch.solvers.interface import SolverStoppedError
from testbed.exceptions import InputError, NoScheduleError
from testbed.logs import logger
from testbed.record.reading import RunFile
from testbed.report.pages.money import PriceCurves, Valuation
from testbed.workflows.pricing import price_run
from testbed.workflows.repairing import repair_run

log = logger(__name__)

Found = TypeVar("Found")

_TIME_LIMIT_S = 120.0  # for each; as in a dispatch, making it secure may take as long again
_MOST_EVENTS_TRIED = 5_000_000  # of days times slots; the scratch log takes under a GB


def value_run(run: RunFile, verdict: Verdict) -> Valuation:
    """What can't be had is replaced by the reason."""
    if own := run.dispatched.provenance.constraints:
        why = f"the schedule was made under your own constraints ({', '.join(own)})"
        return Valuation(why, why)
    if verdict.replanned_from_slot:
        why = "the day was replanned. `prices` gives those of its rest"
        return Valuation(why, why)
    if verdict.status == "given" and is_long(run.case):
        why = f"the run's {run.case.slots:,} slots are too many to dispatch for a report"
        return Valuation(why, why)
    if verdict.status == "given" and not verdict.secure:
        why = "the schedule was made elsewhere and is not shown to be secure"
        return Valuation(why, why)
    settings = _in_time(run)

    def without_security() -> Plan:
        log.info("dispatching the day without security, for its cost")
        stored = with_settings(
            run.dispatched, settings | {"dispatch.security": "none"}, ("dispatch",)
        )
        return plan_day(stored.case, None, None, stored.dispatch_seed)

    def prices() -> PriceCurves:
        found = price_run(run.path, settings=settings)
        curves: dict[tuple[str, str, str], list[float]] = {}
        for each in found.prices:
            curves.setdefault((each.unit, each.region, each.product), []).append(each.price)
        return PriceCurves(curves, found.notes)

    paid = verdict.status == "given" or run.case.spec.dispatch.security != "none"
    needed = paid and verdict.repair_cost is None
    return Valuation(_tried(prices), _tried(without_security) if needed else "it is not needed")


def try_repair(run: RunFile, clear_breaches: bool) -> Verdict | NoScheduleError | None:
    """None if it is more than a report should take on."""
    if run.samples * run.case.slots > _MOST_EVENTS_TRIED:
        return None
    log.info("trying the repair that the page advises")
    with TemporaryDirectory() as folder:
        try:
            return repair_run(
                run.path,
                Path(folder, "repaired.nc"),
                settings=_in_time(run),
                clear_breaches=clear_breaches,
            )
        except SolverStoppedError:
            raise
        except (OutOfTimeError, InputError):
            return None
        except NoScheduleError as error:
            return error


def _in_time(run: RunFile) -> dict[str, float]:
    return {"dispatch.time_limit_s": min(run.case.spec.dispatch.time_limit_s, _TIME_LIMIT_S)}


def _tried(solve: Callable[[], Found]) -> Found | str:
    try:
        return solve()
    except SolverStoppedError:  # it says nothing of the day, so it must end the command
        raise
    except OutOfTimeError:
        return "the solve ran out of the time that a report gives it"
    except NoScheduleError:
        return "the solve found no schedule that holds the run's limits"
    except InputError as error:
        return f"the solve was refused ({error})"
