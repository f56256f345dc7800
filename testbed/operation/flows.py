"""The flows on AC ties that follow from the regions' injections, where no network routes them."""

import numpy as np

from testbed.arrays import Floats
from testbed.case.model import Case


def coefficients_mw_per_rad(case: Case, slots: slice, tie_fraction: Floats | float = 1.0) -> Floats:
    """[slot, tie], or one row for all slots. Ties that have no coefficient yet count alike."""
    stated = [tie.synchronizing_mw_per_rad for tie in case.spec.ties]
    factor = case.series.tie_factor[slots]
    base = np.array([1.0 if value is None else value for value in stated]) * tie_fraction
    return base * factor if factor.size else base[None]


def transfer_factors(case: Case, coefficients: Floats) -> tuple[Floats, Floats]:
    """The PTDF, [slot, region, tie]; and 1 for regions of one island, [slot, region, region]."""
    per_rad = case.tie_incidence.T * coefficients[:, None]
    laplacian = per_rad @ case.tie_incidence
    inverse = np.linalg.pinv(laplacian, rcond=1e-12, hermitian=True)
    island_means = np.eye(len(case.region_names)) - inverse @ laplacian
    return inverse @ per_rad, 1.0 * (island_means > 0.5 / len(case.region_names))


def routed_flows_mw(
    case: Case, coefficients: Floats, supply_mw: Floats, load_mw: Floats, scheduled_mw: Floats
) -> Floats:
    """[slot, tie]. A DC link carries what is scheduled.

    `supply_mw` and `load_mw` are [slot, region]. What an island has too much or too little is
    spread over its regions like their load.
    """
    direct_mw = scheduled_mw * case.dc_links
    if case.dc_links.all():
        return direct_mw
    factors, joined = transfer_factors(case, coefficients)
    surplus_mw = (supply_mw - load_mw - direct_mw @ case.tie_incidence)[:, None]
    weights = np.abs(load_mw[:, None]) + 1e-9
    surplus_mw = surplus_mw - (surplus_mw @ joined) * weights / (weights @ joined)
    return (surplus_mw @ factors)[:, 0].round(6) + direct_mw
