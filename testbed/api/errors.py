"""Fit error models."""

import logging

from testbed.case.base import Record
from testbed.case.settings import Dispatch, Uncertainty
from testbed.files import Paths
from testbed.readers.documents import validate
from testbed.readers.history import read_history
from testbed.readers.overrides import Settings, apply_settings
from testbed.uncertainty.fitting import fit_model
from testbed.uncertainty.judging import FitReport, judge_model
from testbed.uncertainty.streams import check_seed

log = logging.getLogger(__name__)


class _FitSettings(Record):
    uncertainty: Uncertainty = Uncertainty()
    dispatch: Dispatch = Dispatch()


def fit_errors(errors: Paths, *, settings: Settings | None = None, seed: int = 0) -> FitReport:
    """Fit the error model to a measured history, and set its summed tail beside the observed one.

    `errors` is one file, or two: the forecasts, then the actual output.
    `settings` takes the `uncertainty.*` keys of a case, and `dispatch.dependence`.
    """
    check_seed(seed)
    document: dict[str, object] = {}
    apply_settings(document, settings or {})
    chosen = validate(_FitSettings, document, "settings")
    history = read_history(errors, chosen.uncertainty)
    model = fit_model(history, chosen.uncertainty, history.step_minutes)
    return judge_model(model, history, history.step_minutes, chosen.dispatch.dependence, seed)
