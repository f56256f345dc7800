"""The answer to the planner's question, with the figures that stand behind it."""

from html import escape
from typing import TYPE_CHECKING

from testbed.analysis.infeeds import Infeed
from testbed.analysis.margins import Margin
from testbed.analysis.periods import Period
from testbed.analysis.tested import Loss
from testbed.case.base import Record
from testbed.case.provenance import Action, Finding
from testbed.case.results import Result
from testbed.case.schedule import Plan
from testbed.case.settings import DESIGN_LOSS
from testbed.security.evidence import Answer
from testbed.security.indicators import INDICATORS
from testbed.security.statistics import Estimate
from testbed.words import label_of

if TYPE_CHECKING:
    from pandas import DataFrame

PLAIN_TABLES = "insecure_periods", "margins"  # of a verdict, that are written as CSV on request
# The columns that say nothing where nothing is random.
_OF_SAMPLING = "bound|_low$|_high$|surrogate|probability|sample|seed|beta|confidence|days_with"


class Cost(Result):
    """Of the day-ahead schedule."""

    status: str  # "optimal" within `target_gap`, "time_limit", "feasible" if it stalled, or "given"
    total_cost: float
    gap: float  # the share by which a schedule under the same cuts could be cheaper
    energy_cost: float
    commitment_cost: float
    reserve_cost: float
    security_rows: int
    target_gap: float | None = None  # what "optimal" is within; None where that is not known
    currency: str | None = None

    @classmethod
    def of(cls, plan: Plan, currency: str | None) -> "Cost":
        planned = {name: getattr(plan, name) for name in cls.model_fields if name != "currency"}
        return cls(**planned, currency=currency)

    def money(self, amount: float) -> str:
        """In whole units, with the currency if the case names one."""
        return f"{round(amount):,} {self.currency or ''}".rstrip()


class RegionSummary(Record):
    violation_rate: Estimate  # over all slots
    highest_slot_bound: float  # the verdict's upper bound, in the region's worst slot
    nadir_cvar_hz: float  # the largest of any slot, as a magnitude
    rocof_cvar_hz_per_s: float
    surrogate_nadir_mae_hz: float | None
    settled_cvar_hz: float | None = None  # only with a limit of its own
    nadir_cvar_bound_hz: float | None = None  # the verdict's upper bound; None with too few days
    rocof_cvar_bound_hz_per_s: float | None = None
    settled_cvar_bound_hz: float | None = None
    zenith_cvar_hz: float | None = None  # this and the next three need a zenith limit
    zenith_cvar_bound_hz: float | None = None
    rising_rocof_cvar_hz_per_s: float | None = None
    rising_rocof_cvar_bound_hz_per_s: float | None = None
    failing_slots: int = 0
    plain_margin: float | None = None  # the least share of a limit that plain N-1 leaves


class TieSummary(Record):
    """In the slot where each is highest."""

    emergency_rating_mw: float
    overload_probability: float
    highest_slot_bound: float
    loading_cvar: float  # of the first or the settled flow, as a share of the rating
    loading_cvar_bound: float | None = None


class WorstSlot(Record):
    slot: int
    time: str
    region: str
    violation_probability: Estimate  # with the verdict's bounds
    nadir_cvar_hz: float
    rocof_cvar_hz_per_s: float
    loss: str = DESIGN_LOSS  # the one that binds there
    margin: float | None = None  # the share of its limit that the slot's tightest test leaves


class Verdict(Cost):
    """The answer on a run, and its evidence. The property `secure` is true only for "secure"."""

    verdict: Answer  # the third is shown as "undecided"; `undecided_because` has its real cause
    reason: str
    case: str
    samples: int  # replayed days
    seed: int
    beta: float
    confidence: float
    nadir_limit_hz: float
    rocof_limit_hz_per_s: float
    regions: dict[str, RegionSummary]
    ties: dict[str, TieSummary]  # those with an emergency rating
    worst_slot: WorstSlot
    insecure_slots: tuple[int, ...]
    surrogate_false_safe_events: int
    surrogate_out_of_range_events: int
    unfinished_events: int  # the nadir was not reached in the simulated time
    shedding_events: int
    unserved_mwh: float
    notes: tuple[str, ...]
    # These have defaults, so that the JSON of an earlier release still reads as a verdict.
    settled_limit_hz: float | None = None
    zenith_limit_hz: float | None = None
    binding_losses: tuple[str, ...] = ()  # by slot
    tested_losses: tuple[Loss, ...] = ()
    larger_infeeds: tuple[Infeed, ...] = ()
    not_judged: tuple[str, ...] = ()
    days_with_a_violation: Estimate | None = None  # their share; in any slot, region or rated tie
    collapse_events: int = 0  # with a fall of over 5% of nominal frequency, or a growing swing
    growing_swing_events: int = 0
    rules: tuple[str, ...] = ()  # the standing rules that were checked
    breaches: tuple[Finding, ...] = ()  # of those rules; and in a given schedule, of other limits
    assumed: tuple[str, ...] = ()  # where the tables of a given schedule are silent
    unknown_names: tuple[str, ...] = ()  # in those tables
    actions: tuple[Action, ...] = ()  # of a repair
    repair_cost: float | None = None
    least_repair_cost: float | None = None  # that the search has not ruled out
    undecided_because: str | None = None  # the cause, where the verdict is neither of the two
    exact: bool = (
        False  # nothing is random: each slot and loss is one event, and no bound is needed
    )
    plain_n_1_holds: bool | None = (
        None  # with no forecast error; None if the run lacks those events
    )
    prefault_hz: float = 0.0
    insecure_periods: tuple[Period, ...] = ()
    margins: tuple[Margin, ...] = ()  # of plain N-1, by slot and region
    times: tuple[str, ...] = ()  # as people read them: each slot's start, then the last one's end
    replanned_from_slot: int | None = None
    rest_verdict: Answer | None = None  # on the replanned slots; `verdict` is on the whole day
    conditions: str = ""  # what was stressed or scripted, as words that follow the verdict

    @property
    def label(self) -> str:
        """The verdict as a reader should see it."""
        return label_of(self.verdict)

    @property
    def tested(self) -> str:
        """The losses in a few words."""
        largest, *others = self.tested_losses or ["none"]
        return f"{largest} and {len(others)} more" if others else str(largest)

    @property
    def further_notes(self) -> list[str]:
        """Those that `not_judged` does not repeat."""
        return [n for n in self.notes if not any(each.startswith(n) for each in self.not_judged)]

    @property
    def secure(self) -> bool:
        return self.verdict == "secure"

    @property
    def limits(self) -> tuple[float | None, ...]:
        """All that says how strict the test was."""
        keys = (*(it.limit_key for it in INDICATORS), "beta", "prefault_hz")
        return tuple(getattr(self, key) for key in keys)

    @property
    def plain_margin(self) -> float | None:
        """The least of any region."""
        known = (it.plain_margin for it in self.regions.values() if it.plain_margin is not None)
        return min(known, default=None)

    @property
    def fails_only_in_the_past(self) -> bool:
        return self.rest_verdict == "secure" and not self.secure

    def slot_label(self, slot: int) -> str:
        """Such as "41 (10:15)"."""
        return f"{slot} ({self.times[slot]})"

    def _tables_shown(self) -> "dict[str, DataFrame]":
        tables = super()._tables_shown()
        del tables["times"]
        if not self.exact:
            return tables
        return {
            name: table.drop(columns=table.filter(regex=_OF_SAMPLING).columns).rename(
                columns=lambda column: column.replace("_cvar", "").replace("cvar", "value")
            )
            for name, table in tables.items()
        }

    def _heading_html(self) -> str:
        colour = {"secure": "#007a5a", "not secure": "#c0392b"}.get(self.verdict, "#a66a00")
        points = "".join(f"<li>{escape(each)}</li>" for each in self.not_judged)
        return (
            f'<h4>{escape(self.case)}: <span style="color: {colour}">{self.label}</span></h4>'
            f"<p>{escape(' '.join([self.reason, *self.further_notes]))}</p>"
            f"<p>The schedule costs {escape(self.money(self.total_cost))}. Not judged:</p>"
            f"<ul>{points}</ul>"
        )
