"""Estimate very small probabilities under a stored schedule."""

from testbed.campaign.rare import RareEvent, estimate_in_slot
from testbed.exceptions import require_within
from testbed.files import PathLike
from testbed.logs import warns_once
from testbed.readers.case.overrides import Settings
from testbed.record.reading import open_run


@warns_once
def estimate_rare_event(
    run: PathLike,
    slot: int,
    *,
    region: str | None = None,
    simulations: int = 20_000,
    seed: int = 0,
    settings: Settings | None = None,
) -> RareEvent:
    """Estimate a small violation probability in one slot, by importance sampling.

    Set a deeper limit through `settings`, such as `{"security.nadir_limit_hz": 0.8}`. Without a
    `region`, a violation in any counts. A what-if run's slot is taken as the script left it. Where
    nothing is random, the probability is exactly 0 or 1.
    """
    require_within("simulations", simulations, 1000, 2_000_000)
    with open_run(run) as file:
        return estimate_in_slot(file, slot, region, simulations, seed, settings)
