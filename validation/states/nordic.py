"""The fast reserve that the Nordic preset needs in each hour of Fingrid's kinetic energy."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

import testbed

LOSS_MW = 1450  # the Nordic reference incident; as much FCR-D is held
LOAD_MW = 30_000  # assumed: a summer night, when inertia is lowest
PRODUCT = "ffr_b"
# Load damping, and how far below nominal the loss strikes. The first is the preset as it is.
ASSUMPTIONS = (0.02, 0.0), (0.02, 0.1), (0.01, 0.1), (0.005, 0.1), (0.0, 0.1)


def hours(table: Path, load_mw: float = LOAD_MW) -> pd.DataFrame:
    """Those that have a value. The published energy is taken as what remains after the loss."""
    given = pd.read_csv(table).dropna()
    inertia_mws = 1000 * given.pop("kinetic_energy_gws")
    return given.assign(inertia_mws=inertia_mws, load_mw=load_mw, loss_mw=LOSS_MW, fcr_d_mw=LOSS_MW)


def lines(table: Path, load_mw: float) -> Iterator[str]:
    header = "Damping per Hz", "Start, Hz", "Deepest fall without FFR, Hz"
    yield _row(*header, "Hours with a need", "Needed up to, GW s", "Most, MW", "In all, GW h")
    yield "|---" * 7 + "|"
    for damping, prefault_hz in ASSUMPTIONS:
        states, settings = hours(table, load_mw), settings_of(damping, prefault_hz)
        without = testbed.assess_states("nordic", states, settings=settings)
        mw = testbed.find_requirement("nordic", PRODUCT, states, settings=settings).required_mw
        needing_mws = states.inertia_mws[mw != 0]
        yield _row(
            f"{damping:.1%}",
            f"{50 - prefault_hz:.1f}",
            f"{-without[['nadir_hz', 'settled_hz']].min(axis=None):.2f}",
            f"{len(needing_mws):,} of {len(mw):,}",
            f"{needing_mws.max() / 1000:.0f}" if len(needing_mws) else "",
            f"{mw.max(skipna=False):,.0f}",
            f"{mw.sum(skipna=False) / 1000:,.1f}",
        )


def settings_of(damping: float, prefault_hz: float) -> dict[str, float]:
    return {"regions.0.damping_fraction_per_hz": damping, "security.prefault_hz": prefault_hz}


def _row(*cells: str) -> str:
    return f"| {' | '.join(cells)} |"
