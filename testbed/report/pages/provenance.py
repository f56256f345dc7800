"""What went into a run. A setting that had no effect on it is left out."""

from collections.abc import Iterator

from testbed.analysis.scripted import script_description, script_parts
from testbed.analysis.verdict import Verdict
from testbed.record.reading import RunFile

_SOLVERS = {"highs": "HiGHS", "gurobi": "Gurobi"}


def origin(run: RunFile, found: Verdict) -> str:
    """In a few words."""
    made = "schedule made elsewhere" if found.status == "given" else "day-ahead schedule"
    made = made if found.repair_cost is None else "repaired schedule"
    return f"what-if on a {made}" if run.is_what_if else made


def provenance(run: RunFile, found: Verdict) -> Iterator[tuple[str, str]]:
    case, spec, security = run.case, run.case.spec, run.case.spec.security
    yield "Run file", f"{run.path.name}, format {run.attributes['format_version']}"
    yield "Case", ": ".join(filter(None, [spec.name, spec.description]))
    if spec.preset:
        yield "Preset", spec.preset
    start = f"{case.slot_start(0):%Y-%m-%d %H:%M %Z}"
    yield "Slots", f"{case.slots} of {spec.day.slot_minutes:g} minutes, from {start}"
    yield "Schedule", " ".join(_schedule(run, found))
    if tables := run.dispatched.provenance.tables:
        yield "Its tables", ", ".join(tables)
    if run.is_what_if:
        yield "What-if", script_description(run) or "A script without a description"
        yield "Its script", "; ".join(script_parts(run)) or "Nothing"
    stated = ", ".join(f"{it.measure} {limit:g} {it.unit}" for it, limit in run.limits.stated)
    yield "Limits", f"At {spec.nominal_hz} Hz: {stated}"
    scope = "N-1" if security.losses == "n-1" else "As the case lists them"
    yield "Losses", f"{scope}: {found.tested}"
    if security.prefault_hz:
        yield "Start", f"In steady state, {security.prefault_hz:g} Hz off nominal"
    yield from _rule(run, found)
    window = f"over {security.rocof_window_s:g} s" if security.rocof_window_s else "at an instant"
    yield "Events", f"{security.duration_s:g} s each, or longer if undecided. RoCoF {window}"
    yield "Response", _response(run)
    if case.reduced and spec.network:
        yield "Network", f"{spec.network.file}, reduced in every slot"
    elif spec.ties:
        stated_ties = spec.physics.ties != "power-flow"
        yield "Ties", "As the case states them" if stated_ties else "From each slot's power flow"
    if (surrogate := run.dispatched.surrogate) and not found.exact:
        yield "Surrogate", f"SHA-256 {surrogate.card.onnx_sha256[:16]}"
    yield "Versions", run.attributes["versions"]


def _rule(run: RunFile, found: Verdict) -> Iterator[tuple[str, str]]:
    if found.exact:
        yield "Rule", "Plain N-1, exactly: one event for each slot and loss"
        yield "Forecast errors", "None"
        return
    floor = "" if found.plain_n_1_holds is None else ", on top of plain N-1"
    yield "Rule", f"Beta {found.beta:g}, at a confidence of {100 * found.confidence:g}%{floor}"
    is_whole = run.case.spec.uncertainty.step == "error"
    step = "the whole error" if is_whole else "its change between slots"
    yield "Forecast errors", f"{run.days.describe(run.dispatched)}. Each step is {step}"
    seed = "" if run.days.measured else f", seed {found.seed}"
    yield "Replay", f"{run.samples:,} days{seed}"


def _schedule(run: RunFile, found: Verdict) -> Iterator[str]:
    settings = run.case.spec.dispatch
    if found.status == "given":
        yield "Made elsewhere, and replayed as it was given."
        return
    if found.repair_cost is not None and not found.actions:
        yield "Left as it was by a repair."
        return
    made = "Dispatched" if found.repair_cost is None else "Repaired"
    yield f"{made} with {_SOLVERS[settings.solver]}; status {found.status.replace('_', ' ')}."
    if settings.security == "none":
        yield "No frequency limit was held."
        return
    where = "in each region" if settings.security == "regional" else "at the centre of inertia only"
    # Whether a surrogate guided the search is not stored. The simulator had the last word anyway.
    method = "simulator" if settings.method == "surrogate" else settings.method
    how = "checked by the simulator" if method == "simulator" else f"by the {method} method"
    if run.dispatched.errors.are_nil(run.case):
        yield f"Limits were held {where}, {how}."
        return
    yield f"Limits were held {where}, {how}, on {settings.scenarios:,} scenarios a slot"
    yield f"({settings.dependence} dependence, seed {run.dispatched.dispatch_seed}),"
    yield f"with a margin of {settings.margin_standard_errors:g} standard errors."


def _response(run: RunFile) -> str:
    spec = run.case.spec
    words = "The reserve that is held, " + (
        "in full at its activation point"
        if spec.replay.response == "contracted"
        else "at each resource's own droop"
    )
    if run.case.follows_droop.any():
        words += ". Online governors follow their droop anyway"
    if spec.physics.responders == "first-order":
        words += ". Each response is a single lag"
    return words
