"""What each loss leaves of an operating point, and how large that loss is."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from testbed.arrays import Bools, Floats, Ints
from testbed.dynamics.batch import IDLE
from testbed.dynamics.settling import called_mw
from testbed.dynamics.system import System
from testbed.operation.point import OperatingPoint
from testbed.security.losses import losses_of


class TakenAlong(NamedTuple):
    """What makes a loss larger or smaller than its scheduled size."""

    error_share: Floats  # [..., region], the tripped plants' part of the forecast error
    plant_mw: Floats  # [..., region], their scheduled output
    response_mw: Floats  # [..., start, region], the support that it was giving off nominal

    def steps_mw(self, error_mw: Floats, step_mw: Floats) -> tuple[Floats, Floats]:
        """Each region's step beside that size; and what it gains at a start above nominal.

        A plant that trips loses what it produced before the step, and has no step of its own.
        """
        if self.error_share.any():
            standing_mw = np.minimum(self.error_share * (error_mw - step_mw), self.plant_mw)
            step_mw = step_mw * (1 - self.error_share) - standing_mw
        starts, response_mw = self.response_mw.shape[-2], self.response_mw
        from_above_mw = np.diff(response_mw, axis=-2)[..., 0, :] if starts > 1 else step_mw[..., :0]
        return step_mw + response_mw[..., 0, :] if starts else step_mw, from_above_mw


class Aftermath:
    """Arrays are [slot, loss, region] unless stated."""

    def __init__(
        self, system: System, point: OperatingPoint, contingency_mw: Floats | None = None
    ) -> None:
        """`contingency_mw` is [region], for a script that has moved or resized that loss."""
        self._system, self._case, self.point = system, system.case, point
        self.losses = losses = losses_of(system.case)
        self.fixed_mw = losses.fixed_mw[point.slots]
        self.stays = (1 - losses.trips) * self._case.survives  # [loss, resource], the share left
        if contingency_mw is not None:
            self.fixed_mw[:, 0] = contingency_mw
            self.stays[0] = self._case.survivors(contingency_mw)

    @cached_property
    def tested(self) -> Bools:
        """Where there is something to lose, [slot, loss]."""
        point = self.point
        return self.losses.tested(point.slots, point.present > 0, point.tie_fraction > 0)

    @cached_property
    def deficit_mw(self) -> Floats:
        """Each loss's step, if the forecast comes true. A surplus is negative."""
        stopped_mw = (self.point.flow_mw[:, None] * self.losses.opens) @ self._case.tie_incidence
        lost_mw = summed(self.point.output_mw, self.losses.trips, self._case.homes)
        return self.fixed_mw + lost_mw - stopped_mw

    @cached_property
    def load_mw(self) -> Floats:
        """What is left of it."""
        return (self.point.load_mw[:, None] + self.fixed_mw.clip(max=0)).clip(min=0)

    @cached_property
    def scheduled_mws(self) -> Floats:
        """The kinetic energy that is left, but for the plants'."""
        return self._inertia_left(1.0, self._system.installed_mws)

    @cached_property
    def plant_mws(self) -> tuple[Floats, Floats]:
        """The same of the plants: the firm part, and that which shrinks with the weather."""
        forecast_mw = self._case.among_resources(self.point.forecast_mw)
        firm, renewable = (
            self._inertia_left(forecast_mw, self._case.among_resources(inertia_s.T).T)
            for inertia_s in (self._system.firm_plant_s, self._system.plant_s)
        )
        return firm, renewable

    @property
    def kinetic_energy_mws(self) -> Floats:
        """All that is left, if the forecast comes true."""
        return self.scheduled_mws + sum(self.plant_mws) + self.load_mw * self._system.load_s

    def _inertia_left(self, sizes: Floats | float, by_region: Floats) -> Floats:
        """Each loss has what the converters can give at its own RoCoF limit."""
        left = np.zeros(self.fixed_mw.shape)
        for limit, shares in enumerate(self.point.inertia_share.swapaxes(0, 1)):
            own = self.losses.rocof_limit == limit
            left[:, own] = summed(shares * sizes, self.stays[own], by_region)
        return left

    def by_pool(self, held_mw: Floats) -> Floats:
        """What is left of [slot, product] amounts, [slot, loss, pool]."""
        return summed(held_mw, self.stays[:, self._case.products.hosts], self._system.pooling)

    @cached_property
    def tripped_plants(self) -> tuple[Floats, Floats]:
        """Their part of their region's forecast error, and their scheduled output."""
        case, point = self._case, self.point
        trips, output_mw = (case.by_kind(it).plants for it in (self.losses.trips, point.output_mw))
        total_mw = (point.forecast_mw @ case.exposure)[:, None]
        share = summed(point.forecast_mw, trips, case.exposure) / np.maximum(total_mw, 1e-9)
        return share, summed(output_mw, trips, case.exposure)

    def lost_response_mw(self, before: OperatingPoint | None = None) -> Floats:
        """The support that a loss takes along, if frequency was off nominal.

        It is [slot, loss, start, region], for each of `System.starts_hz`. `before` is the point
        that scripted incidents found, if they struck at the same moment.
        """
        system, hosts, before = self._system, self._case.products.hosts, before or self.point
        lost_mw = np.zeros((*self.fixed_mw.shape[:2], len(system.starts_hz), len(system.load_s)))
        for start, hz in enumerate(system.starts_hz):
            given_mw, kept_mw = (_given_mw(system, it, hz) for it in (before, self.point))
            homes = self._case.homes[hosts]
            lost_mw[:, :, start] = (given_mw @ homes)[:, None] - summed(
                kept_mw, self.stays[:, hosts], homes
            )
            lost_load_mw = before.load_mw[:, None] - self.load_mw
            lost_mw[:, :, start] -= lost_load_mw * system.damping_per_hz * hz
        return lost_mw

    def lost_response_at(self, rows: Ints, losses: Ints, hz: Floats) -> Floats:
        """The same for events that each have a slot, a loss and a start, [event, region]."""
        system, hosts = self._system, self._case.products.hosts
        # Many losses share a slot and a start. A complex number sorts as that pair would.
        distinct, which = np.unique(rows + 1j * hz, return_inverse=True)
        given_mw = _given_mw(system, self.point, distinct.imag[:, None], distinct.real.astype(int))
        lost_mw = (given_mw[which] * (1 - self.stays[:, hosts])[losses]) @ self._case.homes[hosts]
        lost_load_mw = self.point.load_mw[rows] - self.load_mw[rows, losses]
        return lost_mw - lost_load_mw * system.damping_per_hz * hz[:, None]


def _given_mw(
    system: System, point: OperatingPoint, hz: Floats | float, rows: Ints | slice = np.s_[:]
) -> Floats:
    """What each product gives at a lasting deviation, or at one for each row, [row, product]."""
    held_mw = np.where(hz < 0, point.up_mw[rows], point.down_mw[rows]) * (system.pool_of >= 0)
    shapes = [system.shapes.get(name or "", IDLE) for name in system.case.products.responses]
    gain = system.product_gains(point.gain_mw_per_hz[rows], held_mw)
    met_hz = hz * np.ones((1, len(shapes)))
    return called_mw(shapes, met_hz, gain, held_mw, held_mw).clip(-held_mw, held_mw)


def summed(amounts: Floats, shares: Floats, weights: Floats) -> Floats:
    """[slot, part] amounts, by [loss, part] shares and [part, item] weights: [slot, loss, item]."""
    return shares @ (amounts[:, :, None] * weights)
