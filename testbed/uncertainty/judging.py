"""Fit the error model to a history, and report how well it has the regions' summed tail."""

from testbed.case.history import History
from testbed.case.results import Result
from testbed.case.settings import Dependence, Step, Uncertainty
from testbed.uncertainty.fitting import fit_model
from testbed.uncertainty.held_out import HeldOut, TooShortError, judge_held_out
from testbed.uncertainty.tails import TotalTail, repeats_along, sample_along


class FitReport(Result):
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
        held_out, why_none = judge_held_out(history, settings, dependence, seed), None
    except TooShortError as reason:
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
