"""Everything that a replay needs, and that a run file therefore carries."""

from dataclasses import dataclass, field

from testbed.case.model import Case
from testbed.case.provenance import Provenance
from testbed.case.schedule import Plan
from testbed.surrogate.runtime import Surrogate
from testbed.uncertainty.sampling import CaseErrors


@dataclass(frozen=True, eq=False)
class DispatchedCase:
    case: Case
    errors: CaseErrors  # what the dispatcher was given
    surrogate: Surrogate | None
    plan: Plan
    dispatch_seed: int
    provenance: Provenance = field(default_factory=Provenance)
