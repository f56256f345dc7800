"""Physics that must be worked out before a day is dispatched."""

import logging
from dataclasses import replace

import numpy as np

from testbed.case.model import Case

log = logging.getLogger(__name__)


def warn_of_an_unsound_network(case: Case) -> None:
    """Say so early, since a fault in the network's data would look like a lack of reserve."""
    from testbed.dynamics.anchors import even_point
    from testbed.dynamics.coupling import couple

    peak = int(case.load_mw.sum(axis=1).argmax())
    if case.reduced and couple(case, even_point(case, peak, np.ones(len(case.spec.units)))).eased:
        log.warning(
            "%s: even with every unit online, the network has no sound power flow after the "
            "contingency. Check that its impedances are per unit, and its loads and set voltages",
            case.slot_label(peak),
        )


def with_slot_ties(case: Case) -> Case:
    """Under `physics.ties = "power-flow"`, give each slot its own tie coefficients.

    They are taken at the day's schedule without security, since the secure one depends on them.
    """
    if case.spec.physics.ties != "power-flow":
        return case
    from testbed.dispatch.day import plan_day
    from testbed.dynamics.line_ties import line_coefficients_mw_per_rad

    log.info("finding each slot's power flow")
    dispatch = case.spec.dispatch.model_copy(update={"security": "none"})
    plain = plan_day(
        replace(case, spec=case.spec.model_copy(update={"dispatch": dispatch})), None, None, 0
    )
    found = line_coefficients_mw_per_rad(case, plain.schedule)
    stated = np.array([tie.synchronizing_mw_per_rad or 1 for tie in case.spec.ties])
    return replace(case, series=case.series._replace(tie_factor=found / stated))
