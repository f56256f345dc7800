"""What to do next: a whole command that does what the page says, or why there is none."""

import math
import shlex
from collections.abc import Callable
from dataclasses import dataclass

from testbed.analysis.abridging import is_long
from testbed.analysis.remedies import Remedy
from testbed.analysis.scripted import had_own_incidents
from testbed.analysis.standing import UNDECIDED, Standing
from testbed.analysis.summary import Analysis
from testbed.analysis.verdict import Verdict
from testbed.case.history import LEAST_HISTORY_DAYS
from testbed.case.spec import RESOURCE_LISTS
from testbed.exceptions import NoScheduleError
from testbed.record.reading import RunFile
from testbed.report.pages.answer import Tile, state_of
from testbed.security.evidence import RunEvidence

TO_DO = "What to do"
_NOT_YET = "Do not rely on it yet"

# Takes `clear_breaches`. Gives the repair's verdict, or why it found no schedule, or None if it was
# not tried to its end.
Trial = Callable[[bool], Verdict | NoScheduleError | None]


def command_on(run: RunFile, verb: str, *options: object, **outputs: str) -> str:
    """To be run in the file's folder. An output is named after the file."""
    words = list(map(str, options))
    for flag, ending in outputs.items():
        words += [f"--{flag}", _as_a_path(f"{run.path.stem}-{ending}")]
    return shlex.join(["testbed", verb, _as_a_path(run.path.name), *words])


def _as_a_path(name: str) -> str:
    return f"./{name}" if name.startswith("-") else name


def remedies_in_words(found: Verdict, remedies: list[Remedy]) -> str:
    """Those of one slot: the cheapest that the fleet can give, or else the new plant."""
    if at_hand := [each for each in remedies if each.is_at_hand]:
        best = min(at_hand, key=lambda each: each.cost or 0)
        return f"it would take a further {_amounts(best)}, for {found.money(best.cost or 0)}."
    if ways := [_amounts(each) for each in remedies if each.confirmed]:
        return (
            f"it would take a further {', or '.join(ways)}. As this slot is scheduled, the fleet "
            "has no room for that."
        )
    return "no single addition of reserve or inertia was confirmed to be enough."


def _amounts(remedy: Remedy) -> str:
    mw, mws = math.ceil(remedy.reserve_mw), math.ceil(remedy.inertia_mws)  # less would not do
    amounts = [f"{mw:,} MW of reserve"] if "reserve" in remedy.kind else []
    amounts += [f"{mws:,} MW s of inertia"] if "inertia" in remedy.kind else []
    return f"{' and '.join(amounts)} ({remedy.where})"


@dataclass(frozen=True)
class Adviser:
    run: RunFile
    evidence: RunEvidence
    found: Analysis
    trial: Trial

    def next_step(self, standing: Standing) -> Tile:
        found = self.found
        if found.secure:
            return self._when_secure()
        if found.fails_only_in_the_past:
            words = "The rest of the day is secure, and no repair changes the past."
            return Tile(
                TO_DO, "Apply the replan" if found.actions else "No change is needed", words
            )
        if state_of(found) == UNDECIDED:
            return self._when_undecided()
        return self._when_failing(standing)

    def _when_failing(self, standing: Standing) -> Tile:
        found, slot, words = self.found, standing.tightest.slot, []
        if remedies := [each for each in found.remedies if each.slot == slot]:
            time = self.run.case.slot_time(slot)
            words.append(f"At {time}, {remedies_in_words(found, remedies)}")
        if standing.unsound_slots:
            words.append("Check the network, which has no sound power flow in some slots.")
        return self._repair("Change the schedule", " ".join(words))

    def _when_secure(self) -> Tile:
        found = self.found
        if found.breaches and not found.replanned_from_slot:
            words = "Frequency holds, but only if the plant can do what its limits say it can't."
            return self._repair("Fix the breaches", words)
        words = (
            "Carry out the repair's actions; the verdict rests on them. " if found.actions else ""
        )
        if not found.larger_infeeds:
            words += "Check that you can accept what the verdict does not cover."
            return Tile(
                TO_DO, "Apply the repair" if found.actions else "No change is needed", words
            )
        words += (
            "If the larger infeeds can trip, this schedule is not shown to be safe. Test their "
            "trips, and report on the result to see whether a repair would hold:"
        )
        settings = (word for it in self._with_the_larger_losses() for word in ("--set", it))
        return self._replay("Decide on the larger losses", words, "n-1", *settings)

    def _with_the_larger_losses(self) -> list[str]:
        spec = self.run.case.spec
        security = spec.security.model_copy(update={"losses": "n-1"})
        tested = spec.model_copy(update={"security": security}).single_trips
        left = {name for it in self.found.larger_infeeds for name in it.names} - {*tested}
        every_unit = [] if spec.security.losses == "n-1" else ["security.losses=n-1"]
        return every_unit + [
            f"{kind}.{index if '=' in it.name else it.name}.credible_loss=true"
            for kind in (*RESOURCE_LISTS, "ties")
            for index, it in enumerate(getattr(spec, kind))
            if it.name in left
        ]

    def _when_undecided(self) -> Tile:
        run, evidence = self.run, self.evidence
        if run.dispatched.provenance.doubts:
            return self._repair(_NOT_YET, "The schedule can't run as it stands.")
        if evidence.history_too_short:
            words = (
                "No command can decide it from this file. The case needs a history of at least "
                f"{LEAST_HISTORY_DAYS} days of forecast errors."
            )
            return Tile(TO_DO, _NOT_YET, words)
        if evidence.doubts:
            return self._replay(
                _NOT_YET, "An earlier release wrote it. To judge it again:", "again"
            )
        if None in (needed := [part.days_needed() for part in evidence.parts]):
            words = "An estimate is at or past its limit, so more days would hardly show it secure."
            return self._repair(_NOT_YET, words)
        # An estimate from few days is rough, and the margin was sized for the case's own number.
        days = max(*filter(None, needed), 0 if run.days.measured else run.case.spec.replay.samples)
        words = f"{days:,} days should be enough to decide it"
        if run.days.measured and days > len(run.days.measured.dates):
            return Tile(
                TO_DO, _NOT_YET, f"{words}, and its history has too few. Find a longer one."
            )
        if run.is_what_if or run.has_other_errors:
            return self._replay(_NOT_YET, f"{words}:", "more", "--samples", days)
        command = command_on(self.run, "campaign", "--samples", days, out="more.nc")
        return Tile(TO_DO, _NOT_YET, f"{words}:", command)

    def _replay(self, figure: str, words: str, ending: str, *options: object) -> Tile:
        """The same days and script again."""
        if had_own_incidents(self.run):
            words += " repeat your call of replay_script, since no file stores your own process."
            return Tile(TO_DO, figure, words)
        script = ("--script", _as_a_path(self.run.path.name)) if self.run.is_what_if else ()
        command = command_on(self.run, "replay", *script, *options, out=f"{ending}.nc")
        return Tile(TO_DO, figure, words, command)

    def _repair(self, figure: str, lead: str) -> Tile:
        found = self.found
        clear_breaches = found.secure  # without that, a repair leaves a secure schedule alone
        if why := self._why_no_repair():
            words = f"{lead} {why} This writes the periods, causes and remedies as tables:"
            return Tile(
                TO_DO, figure, words.strip(), command_on(self.run, "analyze", csv="analysis")
            )
        aim = "rest of the day" if found.replanned_from_slot else "whole day"
        aim += " under these errors" if self.run.has_other_errors else ""
        flags = ["--clear-breaches"] if clear_breaches else []
        command = command_on(self.run, "repair", *flags, out="repaired.nc")
        match self.trial(clear_breaches):
            case NoScheduleError() as error:
                words = (
                    f"As far as the search can tell, this fleet can't secure the {aim}: {error}."
                )
                figure, command = "No repair was found", ""
            case Verdict() as tried if tried.secure or tried.fails_only_in_the_past:
                cost = found.money(tried.repair_cost or 0)
                words = f"The repair below was tried. It secures the {aim}, for about {cost}:"
            case Verdict() as tried:
                words = (
                    f"A repair was tried for the {aim}, but its verdict is "
                    f"{tried.label.lower()}. {tried.reason} To see it:"
                )
            case _:
                words = (
                    f"A repair looks for the cheapest change that secures the {aim}, or says why "
                    "the fleet can't. It was not tried for this page:"
                )
        return Tile(TO_DO, figure, f"{lead} {words}".strip(), command)

    def _why_no_repair(self) -> str:
        run, origin = self.run, self.run.dispatched.provenance
        if run.is_what_if:
            return "No command plans for a script's events, so try a defence in the script."
        if run.days.measured:
            return "A repair plans for a model of the errors, and not for measured days."
        if origin.load_doubts:
            return "No repair can help until the tables and the case agree on the load."
        if origin.constraints:
            return "To repair it, call repair_run in Python with your own constraints."
        if is_long(run.case):
            return "It is too long to repair at once: verify one day of it, and repair that."
        return ""
