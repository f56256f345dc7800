"""A model that the release fitted to an invented history, and what the release drew from it."""

import json
from pathlib import Path
from typing import get_args

import numpy as np
import pytest

from testbed.case.settings import Dependence
from testbed.uncertainty.model import ErrorModel, Exposure, draw
from testbed.uncertainty.streams import Purpose, normals

RELEASED = Path(__file__).parent / "released"


@pytest.mark.parametrize("step", ["error", "change"])
@pytest.mark.parametrize("dependence", get_args(Dependence))
def test_a_stored_model_gives_the_same_draws(step, dependence):
    model = ErrorModel.model_validate_json((RELEASED / "model.json").read_text())
    if step == "error":
        model = model.model_copy(update={"innovations": None})
    forecast_mw = np.array([[300.0, 700], [500, 400], [750, 250]])
    exposure = Exposure(np.arange(2), forecast_mw, np.full((3, 2), 1000.0))
    days = draw(model, exposure, normals(0, Purpose.REPLAY, range(2), (4, 2)), dependence)
    expected_mw = json.loads((RELEASED / "step_mw.json").read_text())[step][dependence]
    assert days.step_mw.tolist() == expected_mw
