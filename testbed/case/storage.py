"""The energy balance of a case's stores, as arrays."""

from collections.abc import Sequence

import numpy as np

from testbed.arrays import Floats
from testbed.case.equipment import Storage


class Stores:
    """The last axis of every array is the store."""

    def __init__(self, stores: Sequence[Storage]) -> None:
        self.charge_efficiency = np.array([s.charge_efficiency for s in stores])
        self.discharge_efficiency = np.array([s.discharge_efficiency for s in stores])
        self.initial_mwh = np.array([s.initial_energy_mwh for s in stores])
        self.empty_mwh = np.array([s.min_energy_mwh for s in stores])
        self.full_mwh = np.array([s.energy_mwh for s in stores])
        self.min_output_mw = np.array([s.min_output_mw for s in stores])
        self.min_pumping_mw = np.array([s.min_pumping_mw or s.power_mw for s in stores])

    def drawn_mw(self, output_mw: Floats) -> Floats:
        """How fast the stored energy falls at this output."""
        return np.maximum(output_mw / self.discharge_efficiency, output_mw * self.charge_efficiency)

    def room_mwh(self, before_mwh: Floats, after_mwh: Floats) -> tuple[Floats, Floats]:
        """What each can deliver, and absorb, at any moment between these two stored energies."""
        return (
            (np.minimum(before_mwh, after_mwh) - self.empty_mwh) * self.discharge_efficiency,
            (self.full_mwh - np.maximum(before_mwh, after_mwh)) / self.charge_efficiency,
        )
