"""Repair a stored schedule, and replay the result."""

import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from testbed.analysis.judging import verdict_of
from testbed.analysis.logged import run_evidence
from testbed.analysis.reason import slots_marked
from testbed.analysis.verdict import Verdict
from testbed.campaign.stored import with_settings
from testbed.case.carry import ready_for_outages
from testbed.case.model import Case
from testbed.case.provenance import Provenance
from testbed.case.schedule import Plan
from testbed.case.spec import RESOURCE_LISTS
from testbed.dispatch.day import security_problem
from testbed.dispatch.formulation.model import require_dispatchable
from testbed.dispatch.formulation.own_constraints import OwnConstraint, names_of, require_again
from testbed.dispatch.given.repair import repair_schedule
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
from testbed.workflows.keeping import replay_or_keep
from testbed.workflows.replaying import replay_into

log = logger(__name__)

_OF_A_RESOURCE = ".up_price_per_mwh", ".down_price_per_mwh", ".movable", ".final_energy_mwh"
_BEFORE = "Before the repair: "
_UNCHANGED = {"actions": (), "repair_cost": 0.0, "least_repair_cost": 0.0}


@warns_once
def repair_run(
    run: PathLike,
    out: PathLike,
    *,
    fixed: Sequence[str] = (),
    samples: int | None = None,
    settings: Settings | None = None,
    constraints: Sequence[OwnConstraint] = (),
) -> Verdict:
    """Make the least costly change that secures the schedule in `run`, replay it, and judge it.

    The verdict has the `actions` and their `repair_cost`. The resources in `fixed` keep their
    output and commitment. Raises `NoScheduleError` if no such change is found.
    """
    require_within("samples", samples, 1, MOST_DAYS)
    out, settings = check_output(out, run), settings or {}
    with open_run(run) as file:
        require_dispatchable(file.case)
        for doubt in file.dispatched.provenance.load_doubts:
            raise InputError(
                f"{run} can't be repaired, since its load is not the stated one. {doubt} Or verify "
                "it with schedule.balance=checked, and repair that"
            )
        require_again(file.dispatched.provenance.constraints, constraints, run)
        given, days = _as_asked(file, settings), _days_of(file)
        planned = _with_fixed(given, [fixed] if isinstance(fixed, str) else fixed)
        as_before = 0 if "replay.samples" in settings else file.samples
        # A margin is sized for the case's days, so fewer would leave the repair undecided.
        in_the_end = samples or max(as_before, given.case.spec.replay.samples)
        samples = samples or as_before or in_the_end
        same_test = all(
            key.startswith("dispatch.") or key.endswith(_OF_A_RESOURCE) for key in settings
        )
        same_days = file.samples and (samples == file.samples or file.is_exact)
        usable = same_test and same_days and file.has("plain_magnitude") and not file.is_what_if
        evidence = run_evidence(file) if usable else None
    if evidence is None or evidence.answer == "secure":
        with tempfile.TemporaryDirectory(dir=out.parent, prefix=".") as folder:
            log.info("replaying the schedule as it is")
            kept, scratch = given.provenance.model_copy(update=_UNCHANGED), Path(folder, out.name)
            replay_into(scratch, replace(given, provenance=kept), days, samples)
            with open_run(scratch) as file:
                evidence = run_evidence(file)
            if evidence.answer == "secure" and not constraints:
                return verdict_of(scratch.replace(out.resolve()))
    return replay_or_keep(out, _repaired(given, planned, evidence, constraints), days, in_the_end)


def _with_fixed(given: DispatchedCase, fixed: Sequence[str]) -> Case:
    """For this repair alone."""
    kinds = {r.name: kind for kind in RESOURCE_LISTS for r in getattr(given.case.spec, kind)}
    for name in fixed:
        if name not in kinds:
            raise InputError(f"'{name}' is no resource of the case. {suggest(name, kinds)}")
    changes = {f"{kinds[name]}.{name}.movable": False for name in fixed}
    return ready_for_outages(with_settings(given, changes, (), _OF_A_RESOURCE).case)


def _as_asked(file: RunFile, settings: Settings) -> DispatchedCase:
    """However the schedule was made, its repair is checked by the simulator, region by region."""
    spec, changes = file.case.spec, {"dispatch.security": "regional"}
    if spec.dispatch.method in ("big-m", "bernstein"):
        changes["dispatch.method"] = "surrogate"
    if file.is_what_if:
        log.warning("the repair is of the day-ahead schedule of %s, without its script", file.path)
    return with_settings(file.dispatched, changes | dict(settings), ("dispatch",), _OF_A_RESOURCE)


def _days_of(file: RunFile) -> SampledDays:
    if file.has_other_errors:
        raise InputError(
            f"{file.path} was replayed on other errors than its case's, and a repair plans for "
            "those. Repair the run that it came from; or `export` it, and `verify` with --errors"
        )
    return SampledDays(seed=file.days.seed)


def _repaired(
    given: DispatchedCase, case: Case, evidence: RunEvidence, constraints: Sequence[OwnConstraint]
) -> DispatchedCase:
    deadline, before = Deadline(case.spec.dispatch.time_limit_s), given.provenance
    secure = ~slots_marked(evidence, lambda part: ~part.secure)
    secure &= ~np.isin(np.arange(case.slots), evidence.unsound_slots)

    def attempt(case: Case) -> tuple[Plan, Provenance]:
        problem = security_problem(
            case, given.errors, given.surrogate, given.dispatch_seed, constraints
        )
        return repair_schedule(problem, given.plan.schedule, before.rounding_mw, secure, deadline)

    assumed = [text if text.startswith(_BEFORE) else _BEFORE + text for text in before.assumed]
    try:
        plan, provenance = attempt(case)
    except (OutOfTimeError, SolverStoppedError):
        raise
    except NoScheduleError:
        if not before.open_ends:
            raise
        plan, provenance = attempt(_with_open_ends(case, before.open_ends))
        given = replace(given, case=_with_open_ends(given.case, before.open_ends))
        assumed.append(
            "No repair was found that leaves the stores their energy, so they may end with less."
        )
    inherited = before.model_dump(include={"tables", "open_ends", "unknown_names"})
    inherited |= {"assumed": tuple(assumed), "constraints": names_of(constraints)}
    return replace(given, plan=plan, provenance=provenance.model_copy(update=inherited))


def _with_open_ends(case: Case, names: Sequence[str]) -> Case:
    stores = tuple(
        s.model_copy(update={"final_energy_mwh": s.min_energy_mwh}) if s.name in names else s
        for s in case.spec.storage
    )
    return replace(case, spec=case.spec.model_copy(update={"storage": stores}))
