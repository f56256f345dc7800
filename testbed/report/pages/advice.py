"""What to do next, in plain words."""

import shlex

from testbed.analysis.abridging import is_long
from testbed.analysis.remedies import Remedy
from testbed.analysis.standing import UNDECIDED, Standing
from testbed.analysis.summary import Analysis
from testbed.analysis.verdict import Verdict
from testbed.record.reading import RunFile
from testbed.report.pages.answer import Tile, state_of
from testbed.security.evidence import RunEvidence

TO_DO = "What to do"


def remedy_in_words(found: Verdict, remedy: Remedy) -> str:
    amounts = [f"{remedy.reserve_mw:,.0f} MW of reserve"] if "reserve" in remedy.kind else []
    amounts += [f"{remedy.inertia_mws:,.0f} MW s of inertia"] if "inertia" in remedy.kind else []
    cost = (
        "with other changes, which a repair looks for"
        if remedy.cost is None
        else found.money(remedy.cost)
    )
    unconfirmed = "" if remedy.confirmed else "; not confirmed"
    return f"{' and '.join(amounts)} ({remedy.where}; {cost}{unconfirmed})"


def remedies_in_words(found: Verdict, remedies: list[Remedy]) -> str:
    """Those of one slot."""
    sized = [each for each in remedies if each.kind != "none"]
    if sized and all(each.cost is None and not each.confirmed for each in sized):
        return "no single addition was enough. A repair tries several changes together."
    if ways := [remedy_in_words(found, each) for each in sized]:
        return f"it would take a further {', or '.join(ways)}."
    return "no amount of reserve or inertia that was tried is enough."


def next_step(run: RunFile, evidence: RunEvidence, found: Analysis, standing: Standing) -> Tile:
    name, repaired, longer = (
        shlex.quote(run.path.stem + ending)
        for ending in (run.path.suffix, "-repaired.nc", "-more.nc")
    )
    repair = f"testbed repair {name} --out {repaired}"
    if found.secure:
        return _after_secure(found, repair, run.case.spec.security.losses)
    if found.fails_only_in_the_past:
        words = "The rest of the day is secure, and no repair changes the past."
        return Tile(TO_DO, "Apply the replan" if found.actions else "No change is needed", words)
    if state_of(found) == UNDECIDED:
        figure = "Do not rely on it yet"
        if evidence.doubts or evidence.history_too_short:
            words = f"{found.undecided_because} Put that right, and judge it again."
            return Tile(TO_DO, figure, words)
        if None in (needed := [part.days_needed() for part in evidence.parts]):
            return Tile(TO_DO, figure, found.undecided_because or "")
        days = max(filter(None, needed))
        words = f"About {days:,} days should decide it."
        if run.is_what_if or run.has_other_errors:
            return Tile(TO_DO, figure, f"{words} Repeat its command with that many samples.")
        return Tile(
            TO_DO, figure, words, f"testbed campaign {name} --samples {days} --out {longer}"
        )
    return _after_failing(run, found, standing, repair)


def _after_failing(run: RunFile, found: Analysis, standing: Standing, repair: str) -> Tile:
    slot, words = standing.tightest.slot, []
    if remedies := [each for each in found.remedies if each.slot == slot]:
        words.append(f"At {run.case.slot_time(slot)}, {remedies_in_words(found, remedies)}")
    if standing.unsound_slots:
        words.append("Check the network, which has no sound power flow in some slots.")
    if run.is_what_if or run.has_other_errors:
        what = "the scripted events" if run.is_what_if else "these forecast errors"
        words.append(f"A repair does not plan for {what}: put them in the case, and run it again.")
        return Tile(TO_DO, "Plan for this case", " ".join(words))
    if found.status == "given" and is_long(run.case):
        words.append("To repair a day of it, verify that day alone, with day.start and day.end.")
        return Tile(TO_DO, "Change the schedule", " ".join(words))
    span = "rest of the day" if found.replanned_from_slot else "whole day"
    words.append(f"A repair looks for the cheapest change that secures the {span}:")
    return Tile(TO_DO, "Change the schedule", " ".join(words), repair)


def _after_secure(found: Verdict, repair: str, losses: str) -> Tile:
    if found.breaches:
        words = "Frequency holds, but only if the plant can do what its limits say it can't."
        return Tile(TO_DO, "Fix the breaches", words, repair)
    actions = "Carry out the repair's actions; the verdict rests on them. " if found.actions else ""
    if found.larger_infeeds:
        figure = "Decide on the larger losses"
        words = f"{actions}If the larger infeeds can trip, this schedule is not shown to be safe. "
        words += "To plan for them, "
        if losses == "n-1":
            words += "set credible_loss = true on each, and run the case again."
            return Tile(TO_DO, figure, words)
        if any(infeed.kind in ("plant", "store") for infeed in found.larger_infeeds):
            words += "set credible_loss on each large plant or store, and "
        return Tile(TO_DO, figure, f"{words}run again with:", "--set security.losses=n-1")
    words = f"{actions}Check that you can accept what the verdict does not cover."
    return Tile(TO_DO, "Apply the repair" if actions else "No change is needed", words)
