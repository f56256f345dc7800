"""Physics that must be worked out before a day is dispatched."""

import logging
from dataclasses import replace

import numpy as np

from testbed.case.model import Case

log = logging.getLogger(__name__)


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
