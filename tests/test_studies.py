import pandas as pd
import pytest

from tests.builders import gaussian_history, long_frame
from validation.studies.__main__ import main


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    out = tmp_path_factory.mktemp("results")
    long_frame(gaussian_history(rows=2000, std_mw=(20, 30))).to_csv(
        out / "history.csv", index=False
    )

    def run(number, table):
        sizes = ["--quick", "--samples", "300", "--set", "dispatch.scenarios=400"]
        main(
            [
                str(number),
                "--case",
                "two-region",
                "--out",
                str(out),
                "--history",
                str(out / "history.csv"),
                *sizes,
            ]
        )
        assert list(out.glob(f"{number}-*.png"))
        run.out = out
        return pd.read_csv(out / f"{number}-{table}.csv")

    return run


def test_schedule(study):
    assert study(1, "schedule").storage_reserve_mw.gt(0).tolist() == [False, True]


def test_regional_against_unified(study):
    parts = (
        study(2, "table1-by-region")
        .groupby("security")[["energy_cost", "reserve_cost", "start_cost"]]
        .sum()
    )
    totals = pd.read_csv(study.out / "2-totals.csv", index_col="security").cost
    assert parts.sum(axis=1).to_dict() == pytest.approx(totals.to_dict(), abs=5)


def test_dependence(study):
    reserve_mw = study(3, "table2-dependence").pivot(
        index="errors", columns="belief", values="mean_reserve_mw"
    )
    assert (reserve_mw.independent < reserve_mw.vine).tolist() == [True, True]


def test_contingencies(study):
    assert study(4, "contingencies").groupby("place").nadir_south.is_monotonic_increasing.all()


def test_tie_capacity(study):
    found = study(5, "tie-capacity")
    change_pct, gap_pct = found.cost_change_pct, found.gap_pct
    assert change_pct[0] > gap_pct[0] and change_pct[2] < gap_pct[2]


def test_methods(study):
    mae_hz = study(6, "table3-methods").set_index("method").mae_south_hz
    assert mae_hz.surrogate < mae_hz.bernstein
    assert (
        pd.read_csv(study.out / "6-cuts-against-exact.csv")
        .above_big_m_pct.between(-0.02, 0.5)
        .all()
    )


def test_omissions(study):
    assert study(7, "cost-against-risk").cost.is_monotonic_increasing
    assert pd.read_csv(study.out / "7-ablation.csv").difference.abs().gt(0).all()
