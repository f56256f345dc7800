"""Repair a stored schedule, and replay the result."""

import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from testbed.analysis.logged import run_evidence
from testbed.analysis.reason import slots_marked
from testbed.analysis.verdict import Verdict, verdict_of
from testbed.campaign.replaying import replay_into
from testbed.campaign.stored import require_the_constraints, with_settings
from testbed.case.carry import ready_for_outages
from testbed.case.spec import RESOURCE_LISTS
from testbed.dispatch.clock import Clock
from testbed.dispatch.day import security_problem
from testbed.dispatch.given.repair import repair_schedule
from testbed.dispatch.own_constraints import OwnConstraint, names_of
from testbed.exceptions import InputError, suggest
from testbed.files import PathLike
from testbed.logs import logger
from testbed.readers.overrides import Settings
from testbed.record.reading import RunFile, open_run
from testbed.replay.days import SampledDays
from testbed.replay.dispatched import DispatchedCase
from testbed.security.evidence import RunEvidence

log = logger(__name__)

_OF_A_RESOURCE = ".up_price_per_mwh", ".down_price_per_mwh", ".movable"
_UNCHANGED = {"actions": (), "repair_cost": 0.0, "least_repair_cost": 0.0}


def repair(
    run: PathLike,
    out: Path,
    fixed: Sequence[str],
    samples: int | None,
    settings: Settings,
    constraints: Sequence[OwnConstraint],
) -> Verdict:
    with open_run(run) as file:
        require_the_constraints(file, constraints)
        given, days = _as_asked(file, fixed, settings), _days_of(file)
        samples = samples or file.samples or given.case.spec.replay.samples
        same_test = all(
            key.startswith("dispatch.") or key.endswith(_OF_A_RESOURCE) for key in settings
        )
        usable = same_test and samples == file.samples and "script" not in file.blobs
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
    return replay_into(out, _repaired(given, evidence, constraints), days, samples)


def _as_asked(file: RunFile, fixed: Sequence[str], settings: Settings) -> DispatchedCase:
    """However the schedule was made, its repair is checked by the simulator, region by region."""
    spec, changes = file.case.spec, dict[str, object]()
    kinds = {r.name: kind for kind in RESOURCE_LISTS for r in getattr(spec, kind)}
    for name in fixed:
        if name not in kinds:
            raise InputError(f"'{name}' is no resource of the case. {suggest(name, kinds)}")
        changes[f"{kinds[name]}.{name}.movable"] = False
    changes["dispatch.security"] = "regional"
    if spec.dispatch.method in ("big-m", "bernstein"):
        changes["dispatch.method"] = "surrogate"
    if "script" in file.blobs:
        log.warning("the repair is of the day-ahead schedule of %s, without its script", file.path)
    return with_settings(file.dispatched, changes | dict(settings), ("dispatch",), _OF_A_RESOURCE)


def _days_of(file: RunFile) -> SampledDays:
    days = file.days if file.samples else SampledDays(seed=file.dispatched.dispatch_seed)
    if days.measured or days.errors or days.error_scale != 1:
        raise InputError(
            f"{file.path} was replayed on other errors than its case's, and a repair plans for "
            "those. Repair the run that it came from; or `export` it, and `verify` with --errors"
        )
    return SampledDays(seed=days.seed)


def _repaired(
    given: DispatchedCase, evidence: RunEvidence, constraints: Sequence[OwnConstraint]
) -> DispatchedCase:
    case = ready_for_outages(given.case)
    clock = Clock(case.spec.dispatch.time_limit_s)
    secure = ~slots_marked(evidence, lambda part: ~part.secure)
    secure &= ~np.isin(np.arange(case.slots), evidence.unsound_slots)
    problem = security_problem(
        case, given.errors, given.surrogate, given.dispatch_seed, constraints
    )
    plan, provenance = repair_schedule(problem, given.plan.schedule, secure, clock)
    inherited = given.provenance.model_dump(include={"tables", "assumed", "unknown_names"})
    provenance = provenance.model_copy(update=inherited | {"constraints": names_of(constraints)})
    return replace(given, plan=plan, provenance=provenance)
