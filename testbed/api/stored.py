"""A stored study, taken up again with other settings."""

import logging
from dataclasses import replace

from testbed.dynamics.system import System
from testbed.errors import InputError
from testbed.readers.case import checked_spec
from testbed.readers.network import check_against
from testbed.readers.overrides import Settings, apply_settings
from testbed.replay.study import Study
from testbed.surrogate.card import fingerprint

log = logging.getLogger(__name__)


def with_settings(study: Study, settings: Settings | None, tables: tuple[str, ...] = ()) -> Study:
    """Change limits, the contingency or the replay, and any further `tables` given."""
    if not settings:
        return study
    allowed = ("security", "contingency", "replay", *tables)
    for key in settings:
        if key.partition(".")[0] not in allowed:
            raise InputError(
                f"setting {key} can't change here, since the schedule is already made. "
                f"Only keys under {', '.join(allowed)} can"
            )
    document = study.case.spec.model_dump(mode="json", by_alias=True)
    apply_settings(document, settings)
    case = replace(study.case, spec=checked_spec(document, "settings"))
    if case.network:
        check_against(case.spec, case.network, "settings")
    surrogate = study.surrogate
    if surrogate and surrogate.card.physics != fingerprint(System(case)):
        log.warning("the surrogate is stale under these settings, and is left out")
        surrogate = None
    return replace(study, case=case, surrogate=surrogate)
