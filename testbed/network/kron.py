"""Reduce a network and its machines to what the regions' swing equations need.

The power flow is linearised, with constant-power loads and each machine behind its reactances.
Eliminating the buses is Kron's reduction. A region's machines are then left to find their own
angles about its inertia-weighted mean, such that all of them slow down alike.
"""

from dataclasses import dataclass

import numpy as np

from testbed.arrays import Bools, Floats, Ints, islands
from testbed.network.factors import factorised
from testbed.network.power_flow import Circuit

_GROUND_PU = 1e-11  # keeps an island without machines from making the equations singular
_STIFF_PU = 1e7  # reactive power for each unit of voltage, at a bus that holds it
_NEGLIGIBLE_MW_PER_RAD = 1e-3
_LEAST_RAD_PER_S = 1e-3


@dataclass(frozen=True, eq=False)
class Machines:
    """Each is [machine]. Powers and impedances are per unit of the machine's own rating."""

    bus: Ints
    region: Ints
    rating_mva: Floats
    kinetic_energy_mws: Floats
    power: Floats  # complex, at its terminals
    resistance: Floats
    # [machine, d or q, 3]: synchronous, transient and subtransient. All alike without windings.
    reactances: Floats
    open_circuit_s: Floats  # [machine, d or q, 2]: transient and subtransient

    def reactances_at(self, rad_per_s: float) -> Floats:
        """The operational reactances of a swing, [d or q, machine]. Their lag is what damps it."""
        spans = 1j * rad_per_s * self.open_circuit_s
        shorted = spans * self.reactances[..., 1:] / self.reactances[..., :-1]
        return (self.reactances[..., 0] * ((1 + shorted) / (1 + spans)).prod(axis=-1)).T


@dataclass(frozen=True, eq=False)
class KronReduction:
    stiffness_mw_per_rad: Floats  # [region, region]; a tie's coefficient is minus its entry
    damping_mw_per_hz: Floats  # the same
    shares: Floats  # [bus, region], of a step there; they add up to its loss factor
    kinetic_energy_mws: Floats  # [region]
    compliance_rad_per_mw: Floats  # [region], of its machines' own reactances


def reduce(
    circuit: Circuit, voltage: Floats, machines: Machines, held: Bools, nominal_hz: float
) -> KronReduction:
    """Every region needs a machine. The `held` buses keep their voltage through the step."""
    homes = np.eye(circuit.network.region.max() + 1)[machines.region]
    energy_mws = machines.kinetic_energy_mws @ homes
    weight = machines.kinetic_energy_mws / energy_mws[machines.region]
    transient = machines.reactances[:, 0, 1]
    classical = np.array([transient, transient])
    pulls, shares = _eliminate(circuit, voltage, held, machines, weight, classical, transient)
    stiffness = _laplacian(pulls)
    damping, (modes, shapes) = 0 * stiffness, swing_modes(stiffness, energy_mws, nominal_hz)
    if len(modes) and np.ptp(machines.reactances, axis=(1, 2)).any():
        steady = machines.reactances[:, 1, 0]
        each = [
            _eliminate(
                circuit, voltage, held, machines, weight, machines.reactances_at(mode), steady
            )
            for mode in modes
        ]
        pulls, shares = each[0]
        # Each swing meets the windings at its own frequency. A faster one is damped less.
        met = np.array(
            [
                shape @ _laplacian(own) @ shapes
                for shape, (own, _) in zip(shapes.T, each, strict=True)
            ]
        )
        momenta, joined = shapes * energy_mws[:, None], stiffness != 0
        stiffness = _laplacian(joined * (momenta @ met.real @ momenta.T))
        friction = 2 * np.pi * met.imag.diagonal().clip(min=0) / modes
        damping = _laplacian(joined * (momenta * friction @ momenta.T))
    shares = _with_losses(circuit, pulls.real, shares.real, stiffness, machines.rating_mva @ homes)
    return KronReduction(
        stiffness,
        damping,
        shares,
        energy_mws,
        (weight**2 * transient / machines.rating_mva) @ homes,
    )


def swing_modes(stiffness: Floats, energy_mws: Floats, nominal_hz: float) -> tuple[Floats, Floats]:
    """The undamped swings between regions, slowest first: rad/s, and [region, mode] shapes."""
    root = 1 / np.sqrt(energy_mws)[:, None]
    squares, shapes = np.linalg.eigh(root * stiffness * root.T)
    swings = np.pi * nominal_hz * squares > _LEAST_RAD_PER_S**2
    return np.sqrt(np.pi * nominal_hz * squares[swings]), root * shapes[:, swings]


def _laplacian(pulls: Floats) -> Floats:
    """Losses make two regions pull on each other unequally. A tie takes the mean."""
    between = (pulls + pulls.T) / 2 * (1 - np.eye(len(pulls)))
    between[np.abs(between) < _NEGLIGIBLE_MW_PER_RAD] = 0
    return between - np.diag(between.sum(axis=1))


def _eliminate(
    circuit: Circuit,
    voltage: Floats,
    held: Bools,
    machines: Machines,
    weight: Floats,
    reactances: Floats,
    steady: Floats,
) -> tuple[Floats, Floats]:
    """The regions' air-gap power for each region's angle, and for each bus's load.

    The unknowns are the buses' angles and voltages, the rotors' angles, and the regions' power.
    """
    buses, count, base_mva = len(voltage), len(weight), circuit.network.base_mva
    angle, size = machines.bus, buses + machines.bus
    rotor, region = 2 * buses + np.arange(count), 2 * buses + count + machines.region
    by_angle, by_voltage = _responses(machines, np.abs(voltage[angle]), reactances, steady)
    parts = []
    for row, turning, rising in zip((angle, size, rotor), by_angle, by_voltage, strict=True):
        scale = machines.rating_mva / base_mva
        parts += [(row, rotor, -scale * turning), (row, angle, scale * turning)]
        parts.append((row, size, -scale * rising))
    each = np.arange(2 * buses)
    factors = factorised(
        circuit.jacobian(voltage),
        (each, each, np.where(np.append(np.zeros(buses, bool), held), _STIFF_PU, _GROUND_PU)),
        (rotor, region, weight),
        (region, rotor, weight),
        *parts,
    )
    regions, others = machines.region.max() + 1, 2 * buses + count
    wanted = np.eye(others + regions, regions, k=-others, dtype=by_angle.dtype)
    found = factors.solve(wanted, trans="T")
    return base_mva * found[-regions:].T, -found[:buses]


def _responses(
    machines: Machines, volts: Floats, reactances: Floats, steady: Floats
) -> tuple[Floats, Floats]:
    """Active, reactive and air-gap power, [3, machine]: by load angle, and by relative voltage."""
    current, resistance = machines.power.conj() / volts, machines.resistance
    to_rotor = 1j * np.exp(-1j * np.angle(volts + (resistance + 1j * steady) * current))
    (v_d, v_q), (i_d, i_q) = ((x.real, x.imag) for x in (volts * to_rotor, current * to_rotor))
    x_d, x_q = reactances

    def powers(dv_d: Floats, dv_q: Floats) -> Floats:
        di_d = -(resistance * dv_d + x_q * dv_q) / (resistance**2 + x_d * x_q)
        di_q = (x_d * dv_d - resistance * dv_q) / (resistance**2 + x_d * x_q)
        active = dv_d * i_d + dv_q * i_q + v_d * di_d + v_q * di_q
        reactive = dv_q * i_d - dv_d * i_q + v_q * di_d - v_d * di_q
        return np.array([active, reactive, active + 2 * resistance * (i_d * di_d + i_q * di_q)])

    return powers(v_q, -v_d), powers(v_d, v_q)


def _with_losses(
    circuit: Circuit, pulls: Floats, shares: Floats, stiffness: Floats, rating_mva: Floats
) -> Floats:
    """Scale each bus's shares to the power that its step takes once the machines all help."""
    regions = len(pulls)
    island = islands(stiffness != 0)
    helping = np.eye(island.max() + 1)[island] * rating_mva[:, None]
    angles = pulls / max(np.abs(pulls).max(), 1)
    balance = np.linalg.pinv(np.hstack([-angles, helping / helping.sum(axis=0)]), rcond=1e-6)
    loss_factor, prompt = shares @ balance[regions:].sum(axis=0), shares.sum(axis=1)
    cut_off = np.abs(prompt) < 1e-3  # from every machine; nothing of the case is at such a bus
    scaled = shares * (loss_factor / np.where(cut_off, 1, prompt))[:, None]
    return np.where(cut_off[:, None], np.eye(regions)[circuit.network.region], scaled)
