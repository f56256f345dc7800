"""Fit error models."""

import logging

from testbed.case.base import Record
from testbed.case.model import Case
from testbed.case.settings import Dispatch, Uncertainty
from testbed.files import Paths
from testbed.readers.case import beside
from testbed.readers.documents import validate
from testbed.readers.history import read_history
from testbed.readers.overrides import Settings, apply_settings
from testbed.uncertainty.judging import FitReport, judge_fit
from testbed.uncertainty.sampling import CaseErrors, fit_case_errors
from testbed.uncertainty.streams import check_seed
from testbed.uncertainty.synthetic import synthetic_history

log = logging.getLogger(__name__)


class _FitSettings(Record):
    uncertainty: Uncertainty = Uncertainty()
    dispatch: Dispatch = Dispatch()


def fit_errors(errors: Paths, *, settings: Settings | None = None, seed: int = 0) -> FitReport:
    """Fit the error model to a measured history, and set its summed tail beside the observed one.

    That is done on the whole history, and on weeks that are held out of the fit.
    `errors` is one file, or two: the forecasts, then the actual output.
    `settings` takes the `uncertainty.*` keys of a case, and `dispatch.dependence`.
    """
    check_seed(seed)
    document: dict[str, object] = {}
    apply_settings(document, settings or {})
    chosen = validate(_FitSettings, document, "settings")
    history = read_history(errors, chosen.uncertainty)
    return judge_fit(history, chosen.uncertainty, chosen.dispatch.dependence, seed)


def case_errors(case: Case, history: Paths | None) -> CaseErrors:
    """Fit to the given history, or else the case's own, or else a synthetic one."""
    settings = case.spec.uncertainty
    history = history or [beside(case.source, name) for name in settings.history]
    past = read_history(history, settings) if history else synthetic_history(case)
    errors = fit_case_errors(case, past)
    log.info("errors fitted to %s, in proportion to renewable capacity", errors.describe())
    return errors
