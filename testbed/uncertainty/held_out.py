"""Judge the error model on weeks that it was not fitted to: blocked cross-validation."""

import math
from datetime import date
from itertools import pairwise

import numpy as np

from testbed.case.base import Record
from testbed.case.history import History
from testbed.case.settings import Dependence, Uncertainty
from testbed.exceptions import InputError
from testbed.uncertainty.fitting import FEWEST_ROWS, fit_model, require_enough_rows
from testbed.uncertainty.tails import StepSamples, TotalTail, repeats_along, sample_along

_DAYS_PER_WEEK = 7
_FEWEST_BLOCKS = 2  # one to fit to, and one to judge on
_MOST_BLOCKS = 4  # each takes a fit of its own


class TooShortError(Exception):
    """Says why no week of a history can be held out."""


class Judged(Record):
    total_tail_mw: TotalTail
    share_in_model_tail: float  # of the observed times; 0.05 if the model is right


class HeldOutBlock(Judged):
    """Weeks in sequence, against a model that was fitted to all the others."""

    first_date: date  # UTC
    last_date: date


class HeldOut(Judged):
    """Every time of the history, each against the model that did not see it."""

    blocks: tuple[HeldOutBlock, ...]


def judge_held_out(
    history: History, settings: Uncertainty, dependence: Dependence, seed: int
) -> HeldOut:
    """Hold out each block in turn. It is unbroken, as neighbouring days share their weather."""
    repeats = repeats_along(history)  # the same for each block, so that its draws can be pooled
    blocks, steps = [], []
    for first, stop in _blocks(history):
        model = fit_model(history.without(first, stop), settings, history.step_minutes)
        steps.append(sample_along(model, history.part(first, stop), dependence, seed, repeats))
        blocks.append(
            HeldOutBlock(
                first_date=_date(history, first),
                last_date=_date(history, stop - 1),
                total_tail_mw=steps[-1].total_tail_mw,
                share_in_model_tail=steps[-1].share_in_model_tail,
            )
        )
    pooled = StepSamples(
        np.vstack([each.observed_mw for each in steps]),
        np.vstack([each.model_mw for each in steps]),
    )
    # Each time counts against its own block's model, whose tail begins at a place of its own.
    share = np.average(
        [block.share_in_model_tail for block in blocks],
        weights=[len(each.observed_mw) for each in steps],
    )
    return HeldOut(
        total_tail_mw=pooled.total_tail_mw, share_in_model_tail=share, blocks=tuple(blocks)
    )


def _blocks(history: History) -> list[tuple[int, int]]:
    """Ranges of rows with equally many usable readings: a week's worth or more."""
    count = min(math.floor(history.days / _DAYS_PER_WEEK), _MOST_BLOCKS)
    if count < _FEWEST_BLOCKS:
        raise TooShortError(
            f"the history is too short. It takes {_FEWEST_BLOCKS * _DAYS_PER_WEEK} days of "
            "readings: a week to fit to, and a week to judge on"
        )
    rows = np.flatnonzero(history.usable)
    edges = [*(int(part[0]) for part in np.array_split(rows, count)), int(rows[-1]) + 1]
    blocks = list(pairwise(edges))
    try:
        for block in blocks:  # if each is enough for a fit, so are the others together
            require_enough_rows(history.part(*block), history.step_minutes)
    except InputError:
        raise TooShortError(
            f"the history is too short. Each of its {count} blocks of weeks takes {FEWEST_ROWS} "
            "readings in sequence"
        ) from None
    return blocks


def _date(history: History, row: int) -> date:
    return date.fromisoformat(str(history.time(row).astype("datetime64[D]")))
