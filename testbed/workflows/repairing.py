"""Repair a stored schedule, and replay the result."""

import tempfile
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from testbed.analysis.judging import verdict_of
from testbed.analysis.logged import run_evidence
from testbed.analysis.reason import slots_marked
from testbed.analysis.verdict import Verdict
from testbed.campaign.stored import with_settings
from testbed.case.equipment import Storage
from testbed.case.model import Case
from testbed.case.provenance import Provenance
from testbed.case.schedule import Plan
from testbed.case.spec import RESOURCE_LISTS
from testbed.dispatch.audit.limits import broken_limits
from testbed.dispatch.audit.terms import TOLERANCE
from testbed.dispatch.formulation.model import require_dispatchable
from testbed.dispatch.formulation.own_constraints import OwnConstraint, names_of, require_again
from testbed.dispatch.given.checking import faults_during
from testbed.dispatch.given.repair import repair_schedule
from testbed.dispatch.given.rest import RestOfDay
from testbed.dispatch.search.deadline import Deadline, OutOfTimeError
from testbed.dispatch.solvers.interface import SolverStoppedError
from testbed.exceptions import InputError, NoScheduleError, require_within, suggest
from testbed.files import PathLike, check_output
from testbed.logs import logger, warns_once
from testbed.readers.case.overrides import Settings
from testbed.record.reading import RunFile, open_run
from testbed.replay.batches import MOST_DAYS
from testbed.replay.days import SampledDays
from testbed.replay.dispatched import DispatchedCase
from testbed.security.evidence import RunEvidence
from testbed.words import label_of
from testbed.workflows.keeping import replay_or_keep
from testbed.workflows.replaying import replay_into

log = logger(__name__)

_OF_A_RESOURCE = ".up_price_per_mwh", ".down_price_per_mwh", ".movable", ".final_energy_mwh"
_BEFORE = "Before the repair: "
_UNCHANGED = {"actions": (), "repair_cost": 0.0, "least_repair_cost": 0.0, "rest_was": None}


@warns_once
def repair_run(
    run: PathLike,
    out: PathLike,
    *,
    fixed: Sequence[str] = (),
    samples: int | None = None,
    settings: Settings | None = None,
    constraints: Sequence[OwnConstraint] = (),
    clear_breaches: bool = False,
) -> Verdict:
    """Make the least costly change that secures the schedule in `run`, replay it, and judge it.

    The verdict has the `actions` and their `repair_cost`. The resources in `fixed` keep their
    output and commitment. A secure schedule stays as it is, unless it breaks a limit of the plant,
    such as a ramp, and `clear_breaches` is set. A campaign's schedule is repaired for that
    campaign's errors. Raises `NoScheduleError` if no such change is found.
    """
    return repair_stored(
        run, out, fixed, samples, settings or {}, constraints, lambda _, it: it, clear_breaches
    )


def repair_stored(
    run: PathLike,
    out: PathLike,
    fixed: Sequence[str],
    samples: int | None,
    settings: Settings,
    constraints: Sequence[OwnConstraint],
    updated: Callable[[RunFile, DispatchedCase], DispatchedCase],
    clear_breaches: bool = False,
) -> Verdict:
    """Repair the run as it is once `updated`. The slots before a replan's time stay as they are."""
    require_within("samples", samples, 1, MOST_DAYS)
    out = check_output(out, run)
    with open_run(run) as file:
        require_dispatchable(file.case)
        for doubt in file.dispatched.provenance.load_doubts:
            raise InputError(
                f"{run} can't be repaired, since its load is not the stated one. {doubt} Or verify "
                "it with schedule.balance=checked, and repair that"
            )
        require_again(file.dispatched.provenance.constraints, constraints, run)
        given, days = updated(file, _as_asked(file, settings)), _days_of(file)
        if file.is_what_if:
            log.warning("the repair is of the day-ahead schedule of %s, without its script", run)
        is_new = given.case.series is not file.case.series
        planned = _with_fixed(given, [fixed] if isinstance(fixed, str) else fixed)
        as_before = 0 if "replay.samples" in settings else file.replayed
        # A margin is sized for the case's days, so fewer would leave the repair undecided.
        in_the_end = samples or max(as_before, given.case.spec.replay.samples)
        samples = samples or as_before or in_the_end
        same_test = not is_new and all(
            key.startswith("dispatch.") or key.endswith(_OF_A_RESOURCE) for key in settings
        )
        same_days = file.samples and (samples == file.samples or file.is_exact)
        usable = same_test and same_days and file.has("plain_magnitude") and not file.is_what_if
        evidence = run_evidence(file) if usable else None
    origin = given.provenance
    rest = RestOfDay(planned, given.plan.schedule, origin.past_slots)
    past = faults_during(given.case, rest.whole, origin, 0, rest.first)
    doubts = origin.doubts
    if is_new:  # what was found in its tables is out of date, so it must hold every limit
        doubts = tuple(map(str, broken_limits(rest.case, rest.schedule)))
        origin = origin.model_copy(update={"breaches": past.breaches, "doubts": past.doubts})
    elif rest.first:
        doubts = faults_during(given.case, rest.whole, origin, rest.first, given.case.slots).doubts
    kept = replace(given, provenance=origin.model_copy(update=_UNCHANGED))

    def stands(evidence: RunEvidence) -> bool:
        """Only the model can tell whether a user's constraints hold."""
        is_secure = evidence.answer_from(rest.first, doubts) == "secure"
        return is_secure and not constraints and not (clear_breaches and origin.breaches)

    if evidence is None or stands(evidence):
        with tempfile.TemporaryDirectory(dir=out.parent, prefix=".") as folder:
            log.info("replaying the schedule as it is")
            replay_into(scratch := Path(folder, out.name), kept, days, samples)
            with open_run(scratch) as file:
                evidence = run_evidence(file)
            if stands(evidence):
                return verdict_of(scratch.replace(out.resolve()))
    repaired = _repaired(given, days, rest, past, evidence, constraints)
    was = evidence.answer_from(rest.first, doubts)
    if origin.replan and was == "secure" and not repaired.provenance.actions:
        held = kept.provenance.model_copy(update={"constraints": names_of(constraints)})
        return replay_or_keep(out, replace(kept, provenance=held), days, samples)
    if origin.replan:
        found = "out of balance or beyond a limit" if is_new and doubts else label_of(was).lower()
        origin = repaired.provenance.model_copy(update={"rest_was": found})
        repaired = replace(repaired, provenance=origin)
    return replay_or_keep(out, repaired, days, in_the_end)


def _with_fixed(given: DispatchedCase, fixed: Sequence[str]) -> Case:
    """For this repair alone."""
    kinds = {r.name: kind for kind in RESOURCE_LISTS for r in getattr(given.case.spec, kind)}
    for name in fixed:
        if name not in kinds:
            raise InputError(f"'{name}' is no resource of the case. {suggest(name, kinds)}")
    changes = {f"{kinds[name]}.{name}.movable": False for name in fixed}
    return with_settings(given, changes, (), _OF_A_RESOURCE).case


def _as_asked(file: RunFile, settings: Settings) -> DispatchedCase:
    """However the schedule was made, its repair is checked by the simulator, region by region."""
    spec, changes = file.case.spec, {"dispatch.security": "regional"}
    if spec.dispatch.method in ("big-m", "bernstein"):
        changes["dispatch.method"] = "surrogate"
    return with_settings(file.dispatched, changes | dict(settings), ("dispatch",), _OF_A_RESOURCE)


def _days_of(file: RunFile) -> SampledDays:
    if file.days.measured:
        raise InputError(
            f"{file.path} was replayed on measured days, and a repair plans for a model of the "
            "errors. Give that history to `campaign --errors`, and repair the result"
        )
    return file.days.model_copy(update={"looks": 1})


def _repaired(
    given: DispatchedCase,
    days: SampledDays,
    rest: RestOfDay,
    past: Provenance,
    evidence: RunEvidence,
    constraints: Sequence[OwnConstraint],
) -> DispatchedCase:
    case, before = rest.day, given.provenance
    deadline = Deadline(case.spec.dispatch.time_limit_s)
    secure = ~slots_marked(evidence, lambda part: ~part.secure)
    secure &= ~np.isin(np.arange(case.slots), evidence.unsound_slots)

    def attempt(rest: RestOfDay, aims: Sequence[Storage] = ()) -> tuple[Plan, Provenance]:
        errors, seed = days.errors or given.errors, given.dispatch_seed
        problem = rest.problem(errors, given.surrogate, seed, constraints, days.error_scale)
        shown = secure[rest.first :]
        plan, provenance = repair_schedule(
            problem, rest.schedule, before.rounding_mw, shown, deadline, aims
        )
        return rest.joined(plan), provenance

    assumed = [text if text.startswith(_BEFORE) else _BEFORE + text for text in before.assumed]
    try:
        plan, provenance = attempt(rest)
    except (OutOfTimeError, SolverStoppedError):
        raise
    except NoScheduleError:
        stores = case.spec.storage
        if before.replan and stores:
            log.info("trying again, with the stores as near to their final energy as they can get")
            opened = _with_open_ends(case, [store.name for store in stores])
            plan, provenance = attempt(replace(rest, day=opened), stores)
            ended, missed = _with_planned_ends(given.case, plan)
            given, assumed = replace(given, case=ended), assumed + missed
        elif before.open_ends:
            plan, provenance = attempt(replace(rest, day=_with_open_ends(case, before.open_ends)))
            given = replace(given, case=_with_open_ends(given.case, before.open_ends))
            assumed.append(
                "No repair was found that leaves the stores their energy, so they may end with "
                "less."
            )
        else:
            raise
    inherited = before.model_dump(include={"tables", "open_ends", "unknown_names"})
    inherited |= {"assumed": tuple(assumed), "constraints": names_of(constraints)}
    inherited |= {"replan": before.replan, "breaches": past.breaches, "doubts": past.doubts}
    return replace(given, plan=plan, provenance=provenance.model_copy(update=inherited))


def _with_planned_ends(case: Case, plan: Plan) -> tuple[Case, list[str]]:
    """Also a sentence for each store that misses its aim."""
    stores, missed = list(case.spec.storage), []
    for index, (store, mwh) in enumerate(zip(stores, plan.schedule.stored_mwh[-1], strict=True)):
        if store.miss_mwh(mwh) > TOLERANCE:
            mwh = float(np.clip(mwh, store.min_energy_mwh, store.energy_mwh))
            stores[index] = store.model_copy(update={"final_energy_mwh": mwh})
            missed.append(
                f"{store.name} ends the day with {mwh:,.1f} MWh, since no repair was found that "
                f"leaves it its {store.aim_mwh:,.1f} MWh."
            )
    return replace(case, spec=case.spec.model_copy(update={"storage": tuple(stores)})), missed


def _with_open_ends(case: Case, names: Sequence[str]) -> Case:
    stores = tuple(
        s.model_copy(update={"final_energy_mwh": s.min_energy_mwh, "may_end_fuller": True})
        if s.name in names
        else s
        for s in case.spec.storage
    )
    return replace(case, spec=case.spec.model_copy(update={"storage": stores}))
