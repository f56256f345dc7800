"""Lost demand and exports, and the rise in frequency that they cause."""

import numpy as np
import pytest

import testbed
from testbed.case.model import Case
from tests.builders import unit
from tests.security.systems import GOVERNED, run, three_units


def test_lost_demand_by_slot_needs_footroom(tmp_path):
    smelter = {"name": "smelter", "region": "a", "column": "smelter_mw"}
    case = three_units([100, 100], {"zenith_limit_hz": 0.25}, losses=[smelter])
    case = Case(case.spec, case.series._replace(loss_mw=np.array([[-20.0], [-45.0]])))
    verdict, found = run(case, tmp_path)
    assert verdict.secure and verdict.regions["a"].zenith_cvar_hz == pytest.approx(0.25, abs=0.002)
    assert found.down_reserve_mw.sum("unit").values == pytest.approx([40, 90], abs=0.5)
    assert found.reserve_mw.sum() == 0 and "45 MW of demand" in verdict.reason
    too_much = Case(case.spec, case.series._replace(loss_mw=np.array([[-20.0], [-60.0]])))
    with pytest.raises(testbed.NoScheduleError, match=r"slot 1 .*loss smelter.* zenith is 0\.05"):
        run(too_much, tmp_path)


def test_lost_demand_no_longer_damps(tmp_path):
    """With no governor, 10 MW settles against 0.5 * 90 MW/Hz."""
    case = three_units(
        [100],
        {"zenith_limit_hz": 0.25, "duration_s": 120},
        units=[unit("A", 200, 10, inertia_s=1)],
        regions=[{"name": "a", "damping_fraction_per_hz": 0.5}],
        losses=[{"name": "smelter", "region": "a", "size_mw": -10}],
    )
    assert run(case, tmp_path)[1].zenith_hz.max() == pytest.approx(10 / 45, rel=1e-3)
    tighter = case.spec.security.model_copy(update={"zenith_limit_hz": 0.21})
    with pytest.raises(testbed.NoScheduleError):
        run(Case(case.spec.model_copy(update={"security": tighter}), case.series), tmp_path)


def test_an_export_is_no_tested_loss_unless_rises_are_judged(tmp_path):
    link = {"name": "link", "region": "a", "import_limit_mw": 0, "export_limit_mw": 100}
    case = three_units([50], {"losses": "n-1"}, interconnectors=[link | {"price_per_mwh": 200}])
    verdict, found = run(case, tmp_path)
    assert found.loss_mw.sel(loss="link").item() == pytest.approx(-100)
    assert "link" not in verdict.reason
    assert any("loss of link leaves a surplus of 100 MW" in each for each in verdict.not_judged)


def test_rising_rocof_needs_inertia(tmp_path):
    """50 * 50 / (2 E) <= 0.4 takes 3,125 MW s, which is two units."""
    limits = {"zenith_limit_hz": 0.45, "rocof_limit_hz_per_s": 0.4, "rocof_window_s": 0}
    units = [unit(name, 200, 10, no_load=100, **GOVERNED) for name in "ABC"]
    losses = [{"name": "smelter", "region": "a", "size_mw": -50}]
    _, found = run(three_units([100], limits, units=units, losses=losses), tmp_path)
    assert found.committed.sum() == 2
    assert found.rising_rocof_hz_per_s.max() == pytest.approx(50 * 50 / 8000, rel=1e-3)
