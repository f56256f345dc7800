"""The fast reserve that the Nordic preset needs in each hour of Fingrid's kinetic energy."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

import testbed

LOSS_MW = 1450  # the Nordic reference incident; as much FCR-D is held
LOAD_MW = 30_000  # assumed: a summer night, when inertia is lowest
PRODUCT = "ffr_b"


def hours(table: Path, load_mw: float = LOAD_MW) -> pd.DataFrame:
    """Those that have a value. The published energy is taken as what remains after the loss."""
    given = pd.read_csv(table).dropna()
    inertia_mws = 1000 * given.pop("kinetic_energy_gws")
    return given.assign(inertia_mws=inertia_mws, load_mw=load_mw, loss_mw=LOSS_MW, fcr_d_mw=LOSS_MW)


def lines(table: Path, load_mw: float) -> Iterator[str]:
    found = testbed.find_requirement("nordic", PRODUCT, hours(table, load_mw))
    yield "| Year | Hours | Least inertia, GW s | Hours with a need | Most, MW | GW h | No amount |"
    yield "|---|---|---|---|---|---|---|"
    for year, own in [*found.groupby(found.time.str[:4]), ("All", found)]:
        mw = own.required_mw
        yield (
            f"| {year} | {len(own):,} | {own.inertia_mws.min() / 1000:.0f} | {(mw > 0).sum():,} "
            f"| {mw.max():,.0f} | {mw.sum() / 1000:,.1f} | {mw.isna().sum()} |"
        )
    yield f"\nNone is needed above {found.inertia_mws[found.required_mw > 0].max() / 1000:g} GW s."
