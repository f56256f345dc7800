"""Each region's power balance, and the ties between regions, (37) to (39)."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from pyomo.environ import ConcreteModel, Var, quicksum

from testbed.arrays import Ints
from testbed.case.model import Case
from testbed.network.grid import grid_of
from testbed.operation.flows import coefficients_mw_per_rad, transfer_factors


def add_balance(model: ConcreteModel, case: Case) -> None:
    limit_mw = case.tie_limit_mw.item
    model.flow_mw = Var(
        model.slots, model.ties, bounds=lambda _, *at: (-limit_mw(at), limit_mw(at))
    )
    # Slacks, fixed at 0 until a day proves infeasible. They then show where.
    model.unserved_mw = Var(model.slots, model.regions, bounds=(0, 0))
    model.surplus_mw = Var(model.slots, model.regions, bounds=(0, 0))
    model.overload_mw = Var(model.slots if case.spec.line_limits != "none" else [], bounds=(0, 0))
    homes = case.homes
    resources, ties = (
        [np.flatnonzero(column).tolist() for column in matrix.T]
        for matrix in (homes, case.tie_incidence)
    )
    outputs = [outputs_mw(model, case, slot) for slot in model.slots]
    served = [served_mw(model, case, slot) for slot in model.slots]

    @model.Constraint(model.slots, model.regions)
    def balance(m: ConcreteModel, slot: int, region: int) -> Any:
        supply_mw = sum(outputs[slot][resource] for resource in resources[region])
        export_mw = sum(
            int(case.tie_incidence[t, region]) * m.flow_mw[slot, t] for t in ties[region]
        )
        # With a sum on each side, Python may swap them, and that would turn the price's sign.
        return supply_mw - export_mw - served[slot][region] == 0


def outputs_mw(
    m: ConcreteModel, case: Case, slot: int, resources: Sequence[int] | None = None
) -> list[Any]:
    """Of these resources, or of all."""
    units, plants = case.spec.fleet, len(m.plants)

    def of(index: int) -> Any:
        if index < len(units):
            return (
                units[index].min_output_mw * m.committed[slot, index] + m.above_min_mw[slot, index]
            )
        if (index := index - len(units)) < plants:
            return m.plant_output_mw[slot, index]
        return m.discharge_mw[slot, index - plants] - m.charge_mw[slot, index - plants]

    return [of(index) for index in (range(len(case.homes)) if resources is None else resources)]


def served_mw(m: ConcreteModel, case: Case, slot: int) -> list[Any]:
    """By region."""
    loads_mw = enumerate(case.load_mw[slot].tolist())
    return [mw - m.unserved_mw[slot, z] + m.surplus_mw[slot, z] for z, mw in loads_mw]


def _by_coefficients_mw(model: ConcreteModel, case: Case, ties: Ints, slot: int) -> list[Any]:
    """The exchanges balance each region, so they give its injection into the AC ties."""
    if not len(ties):
        return []
    [factors], _ = transfer_factors(case, coefficients_mw_per_rad(case, slice(slot, slot + 1)))
    direct = case.dc_links
    shares = np.where(direct[:, None], np.diag(direct), case.tie_incidence @ factors).round(9)
    return [
        quicksum(share * model.flow_mw[slot, k] for k, share in enumerate(column) if share)
        for column in shares.T[ties].tolist()
    ]


def line_flows_mw(
    model: ConcreteModel, case: Case, ties: Ints, slots: Iterable[int]
) -> list[list[Any]]:
    """[slot][tie of `ties`], as the lines carry them, whatever exchange is scheduled."""
    if not (case.reduced and len(ties)):
        return [_by_coefficients_mw(model, case, ties, slot) for slot in slots]
    grid, intact = grid_of(case), np.ones(len(case.spec.ties))
    direct = np.flatnonzero(case.dc_links)
    factors = grid.tie_factors(intact)[:, ties]
    taken = grid.spread @ factors
    by_link = (direct[:, None] == ties) - case.tie_incidence[direct] @ taken
    shares = np.vstack([grid.sites @ factors, -taken, by_link]).T.tolist()
    idle_mw = grid.circuit(intact).branch_flows_mw(0 * grid.spread[0])
    shifted_mw = grid.tie_flows_mw(idle_mw, intact)[ties].tolist()

    def in_slot(slot: int) -> list[Any]:
        links_mw = [model.flow_mw[slot, tie] for tie in direct]
        powers = [*outputs_mw(model, case, slot), *served_mw(model, case, slot), *links_mw]
        return [
            base + quicksum(s * mw for s, mw in zip(row, powers, strict=True) if abs(s) > 1e-7)
            for base, row in zip(shifted_mw, shares, strict=True)
        ]

    return [in_slot(slot) for slot in slots]
