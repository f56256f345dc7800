"""Each heuristic of the search, and how to take it out."""

import math
from collections.abc import Callable
from functools import partial

from testbed.dispatch.cuts import frequency, slopes, tangents
from testbed.dispatch.search import branching, loop, securing


def _skip(step: object) -> None:
    for name in ("SMALL", "LARGE"):
        options = getattr(loop, name)
        steps = [it for it in options.steps if getattr(it, "func", it) is not step]
        setattr(loop, name, options._replace(steps=steps or [lambda _: None]))


ABLATIONS: dict[str, Callable[[], None]] = {
    "rens": partial(_skip, loop.around_the_relaxation),
    "dive": partial(setattr, branching.Branching, "dive", lambda _: None),
    "branching": partial(_skip, loop.around_a_branch),
    "windows": partial(_skip, loop.time_window),
    "repair": partial(setattr, securing, "_MOST_REPAIRS", 0),
    "polish": partial(setattr, loop, "polish", lambda *_: []),
    "relinearising": partial(setattr, frequency, "_MOST_RETRIES", 0),
    "boundary": partial(setattr, tangents, "FAR", math.inf),
    "bisected-strength": partial(setattr, slopes, "_NEARLY_LINEAR", math.inf),
}
