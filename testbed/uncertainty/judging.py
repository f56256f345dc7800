"""Judge a fit on its whole history, and on weeks that it did not see: blocked cross-validation."""

import math
from datetime import date
from itertools import pairwise

import numpy as np

from testbed.case.base import Record
from testbed.case.history import History
from testbed.case.results import Result
from testbed.case.settings import Dependence, Step, Uncertainty
from testbed.exceptions import InputError
from testbed.uncertainty.fitting import FEWEST_ROWS, fit_model, require_enough_rows
from testbed.uncertainty.tails import StepSamples, TotalTail, repeats_along, sample_along

_DAYS_PER_WEEK = 7
_FEWEST_BLOCKS = 2  # one to fit to, and one to judge on
_MOST_BLOCKS = 4  # each takes a fit of its own


class _TooShortError(Exception):
    """Says why no week of a history can be held out."""


class Judged(Record):
    total_tail_mw: TotalTail
    share_in_model_tail: float  # of the observed times; above 0.05, the model expects too little


class HeldOutBlock(Judged):
    """Weeks in sequence, against a model that was fitted to all the others."""

    first_date: date  # UTC
    last_date: date


class HeldOut(Judged):
    """Every time of the history, each against the model that did not see it."""

    blocks: tuple[HeldOutBlock, ...]


class FitReport(Result):
    """The error model beside the history that it was fitted to."""

    regions: tuple[str, ...]
    rows_used: int  # times at which every region has a sound reading
    days: float  # that those times cover
    blank_readings: int
    readings_above_capacity: int
    step_minutes: float
    times_read: tuple[str, ...]  # for each file, a sentence on how its times were read
    step: Step
    dependence: Dependence
    std_mw: dict[str, float]  # observed
    model_std_mw: dict[str, float]
    total_tail_mw: TotalTail  # on the times that the model was fitted to
    pair_families: tuple[str, ...]
    held_out: HeldOut | None  # None if the history is too short
    why_none_held_out: str | None


def judge_fit(
    history: History, settings: Uncertainty, dependence: Dependence, seed: int
) -> FitReport:
    """Judge the model on the whole history, and then on weeks that are held out of its fit."""
    model = fit_model(history, settings, history.step_minutes)
    steps = sample_along(model, history, dependence, seed, repeats_along(history))
    try:
        held_out, why_none = _judge_held_out(history, settings, dependence, seed), None
    except _TooShortError as reason:
        held_out, why_none = None, str(reason)
    vine = (model.innovations or model.errors).vine
    return FitReport(
        regions=history.regions,
        rows_used=int(history.usable.sum()),
        days=history.days,
        blank_readings=history.blank_readings,
        readings_above_capacity=history.readings_above_capacity,
        step_minutes=history.step_minutes,
        times_read=history.times_read,
        step=settings.step,
        dependence=dependence,
        std_mw=dict(zip(history.regions, steps.observed_mw.std(axis=0, ddof=1), strict=True)),
        model_std_mw=dict(zip(history.regions, steps.model_mw.std(axis=0), strict=True)),
        total_tail_mw=steps.total_tail_mw,
        pair_families=tuple(pair.family for tree in vine.trees for pair in tree),
        held_out=held_out,
        why_none_held_out=why_none,
    )


def _judge_held_out(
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
        raise _TooShortError(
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
        raise _TooShortError(
            f"the history is too short. Each of its {count} blocks of weeks takes {FEWEST_ROWS} "
            "readings in sequence"
        ) from None
    return blocks


def _date(history: History, row: int) -> date:
    return date.fromisoformat(str(history.time(row).astype("datetime64[D]")))
