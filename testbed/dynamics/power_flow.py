"""The paper's tie coefficients (14): V V cos(delta) / X over the lines, by AC power flow."""

import warnings

import numpy as np

from testbed.arrays import Floats
from testbed.case.model import Case
from testbed.case.schedule import Schedule
from testbed.errors import InputError, suggest
from testbed.readers.network import Network


def line_coefficients_mw_per_rad(case: Case, network: Network, schedule: Schedule) -> Floats:
    """[slot, tie]. Load, renewables and storage are spread over a region's buses like its load.

    Every generator bus of the network holds its voltage, and the slack bus covers the losses.
    """
    from pypower import idx_brch, idx_bus, idx_gen
    from pypower.ppoption import ppoption
    from pypower.runpf import runpf

    spec, position = case.spec, {int(n): i for i, n in enumerate(network.bus[:, idx_bus.BUS_I])}
    for unit in spec.units:
        if unit.bus not in position:
            raise InputError(
                f"physics.ties is power-flow, so unit {unit.name} needs a bus of the network"
            )
    for name in set(network.region) - set(case.region_names):
        raise InputError(
            f"network.regions has the region '{name}', which the case lacks. "
            f"{suggest(name, case.region_names)}"
        )
    homes = np.equal.outer(np.array(network.region), case.region_names)
    base_mw = homes * np.maximum(network.bus[:, [idx_bus.PD]], 1e-6)
    spread = base_mw / np.maximum(base_mw.sum(axis=0), 1e-6)
    loading = case.load_mw / np.maximum(base_mw.sum(axis=0), 1) @ homes.T
    others = spec.resources[len(spec.units) :]
    net_mw = case.load_mw - schedule.all_output_mw[:, len(spec.units) :] @ case.membership(others)
    gen = network.gen.copy()
    gen[:, idx_gen.PG] = 0
    branch = network.branch
    ends = np.vectorize(position.get)(branch[:, :2].astype(int))
    # A branch counts toward the first tie with any coupling that joins its two regions.
    crossing = np.abs((1.0 * homes[ends[:, 0]] - homes[ends[:, 1]]) @ case.tie_incidence.T) == 2
    crossing &= [tie.synchronizing_mw_per_rad != 0 for tie in spec.ties]
    crossing &= crossing.cumsum(axis=1) == 1
    tap = np.where(branch[:, idx_brch.TAP] == 0, 1, branch[:, idx_brch.TAP])
    reactance = np.where(branch[:, idx_brch.BR_X] == 0, 1e-5, branch[:, idx_brch.BR_X]) * tap
    coefficients = []
    for slot in range(case.slots):
        bus = network.bus.copy()
        bus[:, idx_bus.PD] = spread @ net_mw[slot]
        bus[:, idx_bus.QD] *= loading[slot]
        np.subtract.at(
            bus[:, idx_bus.PD], [position[u.bus or 0] for u in spec.units], schedule.output_mw[slot]
        )
        data = {
            "version": "2",
            "baseMVA": network.base_mva,
            "bus": bus,
            "gen": gen,
            "branch": branch,
        }
        with warnings.catch_warnings(action="ignore"):  # PYPOWER leans on deprecated NumPy
            solved, converged = runpf(data, ppoption(VERBOSE=0, OUT_ALL=0))
        if not converged:
            raise InputError(
                f"{case.slot_label(slot)}: the power flow does not converge. Set "
                "physics.ties=stated"
            )
        volts, angles = solved["bus"][ends, idx_bus.VM], np.radians(solved["bus"][ends, idx_bus.VA])
        across = angles[:, 0] - angles[:, 1] - np.radians(branch[:, idx_brch.SHIFT])
        each = network.base_mva * volts.prod(axis=1) * np.cos(across) / reactance
        coefficients.append(each * (branch[:, idx_brch.BR_STATUS] > 0) @ crossing)
    return np.array(coefficients)
