import pytest

from testbed.dynamics.conversion import to_batch
from testbed.dynamics.event import Event
from testbed.dynamics.simulator import simulate
from testbed.record.reading import open_run


def test_pooling_is_exact(secure_run):
    """A slot with one responder for each resource, built from the case's own definitions."""
    with open_run(secure_run) as run:
        case, plan, slot = run.case, run.dispatched.plan.schedule, 5
        spec, sample = case.spec, int(run.slot("disturbance_mw", slot).sum(axis=1).argmax())
        error_mw, step_mw, nadir_hz = (
            run.read(n, sample, slot) for n in ("forecast_error_mw", "disturbance_mw", "nadir_hz")
        )
    wind_left = 1 - error_mw[1] / case.forecast_mw[slot, 1]
    assert 0 < wind_left < 1
    room_mw = 80 - plan.storage_output_mw[slot, 0] - plan.storage_reserve_mw[slot, 0]
    battery_mws = min(4 * 80, room_mw * 50 / (2 * 0.7))  # what its headroom gives at the limit
    energy = {"north": 0, "south": battery_mws + 2 * case.forecast_mw[slot, 1] * wind_left}
    for unit, on in zip(spec.units, plan.committed[slot], strict=True):
        energy[unit.region] += on * unit.inertia_s * unit.max_output_mw
    responders = []
    for resource, reserve_mw in zip(spec.resources, plan.all_reserve_mw[slot], strict=True):
        if resource.response:
            held = reserve_mw * (wind_left if resource.name == "south_wind" else 1)
            shape = spec.responses[resource.response].model_dump(
                exclude={"full_activation_hz"}, exclude_defaults=True
            )
            responders.append(
                shape
                | {
                    "region": resource.region,
                    "gain_mw_per_hz": held / 0.5,
                    "up_mw": held,
                    "down_mw": held,
                }
            )
    regions = [
        {
            "name": name,
            "kinetic_energy_mws": energy[name],
            "damping_mw_per_hz": 0.02 * load,
            "disturbance_mw": step,
        }
        for name, load, step in zip(energy, case.load_mw[slot], step_mw, strict=True)
    ]
    ties = [{"from": "north", "to": "south", "synchronizing_mw_per_rad": 600}]
    event = Event.model_validate(
        {"nominal_hz": 50, "regions": regions, "ties": ties, "responders": responders}
    )
    assert simulate(to_batch(event)).nadir_hz[0] == pytest.approx(nadir_hz, abs=2e-5)
