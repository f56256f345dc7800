"""Fit error models."""

from testbed.case.base import Record
from testbed.case.settings import Dispatch, Uncertainty
from testbed.files import Paths
from testbed.logs import warns_once
from testbed.readers.case.overrides import Settings, apply_settings
from testbed.readers.history.loading import read_history
from testbed.readers.tables.documents import validate
from testbed.uncertainty.judging import FitReport, judge_fit
from testbed.uncertainty.streams import check_seed


class _FitSettings(Record):
    uncertainty: Uncertainty = Uncertainty()
    dispatch: Dispatch = Dispatch()


@warns_once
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
