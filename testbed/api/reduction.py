"""Show what a case's network reduces to."""

from testbed.case.model import Case
from testbed.files import PathLike
from testbed.logs import warns_once
from testbed.network.summary import Reduction, summarise
from testbed.readers.case.loading import as_case


@warns_once
def reduce_network(case: Case | PathLike) -> Reduction:
    """Reduce the network at its file's own load and generation, with every resource online.

    A run does the same for each slot, at that slot's commitment and power flow.
    """
    return summarise(as_case(case))
