"""How ties join a case's regions, and which of its network's branches each tie stands for."""

from functools import cached_property

import numpy as np

from testbed.arrays import Bools, Floats, Ints
from testbed.case.network import Network
from testbed.case.spec import CaseSpec


class Topology:
    """The part of `Case` that depends on no series and no resource."""

    spec: CaseSpec
    network: Network | None

    @property
    def reduced(self) -> bool:
        """Whether the ties and each step's shares come from reducing the network."""
        return self.network is not None and self.spec.physics.ties == "network"

    @cached_property
    def region_names(self) -> list[str]:
        return [region.name for region in self.spec.regions]

    @cached_property
    def tie_incidence(self) -> Floats:
        """A [tie, region] matrix that turns tie flows into each region's export."""
        incidence = np.zeros((len(self.spec.ties), len(self.region_names)))
        for row, tie in zip(incidence, self.spec.ties, strict=True):
            row[self.region_names.index(tie.start)] = 1
            row[self.region_names.index(tie.end)] = -1
        return incidence

    @cached_property
    def tie_ends(self) -> Ints:
        """The regions that each tie leaves and enters, [tie, 2]."""
        return np.column_stack([self.tie_incidence.argmax(1), self.tie_incidence.argmin(1)])

    @cached_property
    def dc_links(self) -> Bools:
        """[tie]"""
        return np.array([not tie.couples for tie in self.spec.ties], dtype=bool)

    @cached_property
    def joined(self) -> Bools:
        """Whether AC ties make two regions one island, [region, region]."""
        ends = np.abs(self.tie_incidence[~self.dc_links])
        near = (ends.T @ ends + np.eye(len(self.region_names))) > 0
        return np.linalg.matrix_power(near, len(near))

    @cached_property
    def stated_damping_mw_per_hz(self) -> Floats:
        """[tie]; empty if none is stated, or if the network gives it."""
        stated = np.array([tie.damping_mw_per_hz * tie.couples for tie in self.spec.ties])
        return stated if stated.any() and not self.reduced else stated[:0]

    @cached_property
    def tie_weights(self) -> Floats:
        """Each tie's part of the lines between its two regions, by its limit, [tie]."""
        sizes = np.array([tie.couples * (tie.limit_mw + 1e-9) for tie in self.spec.ties])
        parallel = np.abs(self.tie_incidence @ self.tie_incidence.T) == 2
        return sizes / np.maximum(sizes @ parallel, 1e-12)

    @cached_property
    def branch_ties(self) -> Floats:
        """The part of each branch that each tie stands for, [branch, tie]; negative if reversed."""
        assert self.network is not None
        sides = self.network.region[self.network.positions(self.network.branch[:, :2])]
        crossing = self.tie_incidence.T[sides[:, 0]] - self.tie_incidence.T[sides[:, 1]]
        return np.trunc(crossing / 2) * self.tie_weights

    def branch_fraction(self, tie_fraction: Floats) -> Floats:
        """What is in service of each branch, given that of each tie."""
        left = 1 - np.abs(self.branch_ties) @ (1 - tie_fraction)
        return np.where(left > 1e-6, left, 0)

    @cached_property
    def emergency_rating_mw(self) -> Floats:
        """[tie]; infinite where there is none, as on a tie that only couples."""
        fraction = self.spec.security.emergency_rating_fraction or 0
        return np.array(
            [tie.emergency_rating_mw or fraction * tie.limit_mw or np.inf for tie in self.spec.ties]
        )

    @cached_property
    def rated_ties(self) -> Ints:
        return np.flatnonzero(np.isfinite(self.emergency_rating_mw))
