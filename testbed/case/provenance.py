"""Where a schedule came from, beside its case: tables, a repair, or a user's own constraints."""

from testbed.case.base import Record

RULE = "the rule"  # what a standing rule's breach is of; its subject is the rule's name
RATING = "its rating"  # of a branch; any outage follows


class Finding(Record):
    """A limit that a schedule breaks, in one slot or more."""

    rule: str
    subject: str
    slots: tuple[int, ...]
    largest: float  # excess, in `unit`
    unit: str
    text: str

    @property
    def is_of_a_rule(self) -> bool:
        return self.rule == RULE

    @property
    def is_of_a_branch(self) -> bool:
        return self.rule.startswith(RATING) and self.subject.startswith("branch ")


class Action(Record):
    """One change that a repair makes to one resource, over consecutive slots."""

    kind: str  # "start", "stop", "raise", "lower", "add reserve" or "release reserve"
    resource: str
    product: str | None  # of reserve
    first_slot: int
    last_slot: int
    start: str
    end: str
    largest_mw: float
    cost: float
    text: str
    by_slot_mw: tuple[float, ...] = ()  # its size in each of its slots

    def __str__(self) -> str:
        return self.text


class Replan(Record):
    first_slot: int  # those before it are past, and no repair changes them
    unavailable: tuple[str, ...] = ()  # in this replan or an earlier one
    notes: tuple[str, ...] = ()  # sentences on what was new


class InRange(Record):
    """What a day of a range was planned with, beside its case."""

    is_detached: bool = False  # it starts a block, or follows an impossible day
    ahead: str | None = None  # a digest of the series that lay in its look-ahead
    looked_ahead_h: float = 0.0
    aims_mwh: dict[str, float] | None = None  # by store, for the end of that


class Provenance(Record):
    tables: tuple[str, ...] = ()  # the files that gave it
    assumed: tuple[str, ...] = ()  # sentences on what they left open
    rounding_mw: float = 0.0  # their last digit
    open_ends: tuple[str, ...] = ()  # the stores whose final energy was taken from them
    unknown_names: tuple[str, ...] = ()
    breaches: tuple[Finding, ...] = ()  # of the plant's limits and the balance
    doubts: tuple[str, ...] = ()  # why it can't be called secure, whatever its days show
    load_doubts: tuple[str, ...] = ()  # those about its case's load, which no repair fixes
    actions: tuple[Action, ...] = ()
    repair_cost: float | None = None  # None unless it was repaired
    least_repair_cost: float | None = None  # no repair under the same cuts costs less
    constraints: tuple[str, ...] = ()  # the names of a user's functions, which are not stored
    in_range: InRange | None = None
    replan: Replan | None = None  # with one, `doubts` are of the past alone
    rest_was: str | None = None  # in a few words, where a replan had to repair it

    @property
    def past_slots(self) -> int:
        return self.replan.first_slot if self.replan else 0
