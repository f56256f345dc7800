"""The keys of a pglib-uc instance."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from testbed.case.base import MOST_DISPATCHED_SLOTS, MOST_RESOURCES, NonNegative, Number
from testbed.exceptions import InputError, require_at_most
from testbed.logs import logger
from testbed.readers.tables.documents import read_json, validate
from testbed.readers.tables.names import Names, some_of

log = logger(__name__)

_GROUPS = ("thermal_generators", "renewable_generators")


class _Keys(BaseModel):
    """Takes its keys in any letter case, and keeps the unknown ones so that they can be named."""

    model_config = ConfigDict(extra="allow")

    @model_validator(mode="before")
    @classmethod
    def _respell(cls, data: Any) -> Any:
        fields = cls.model_fields
        if not isinstance(data, dict) or data.keys() <= fields.keys():
            return data
        data = dict(data)
        for name in (name for name in fields if name not in data):
            spare = Names(key for key in data if key not in fields)
            if spelling := spare.find(name):
                data[name] = data.pop(spelling)
        spare = Names(key for key in data if key not in fields)
        for name, field in fields.items():
            if field.is_required() and name not in data and (nearest := spare.nearest(name)):
                raise ValueError(f"{name} is missing. The nearest key there is '{nearest}'")
        return data


class _Start(_Keys):
    lag: NonNegative
    cost: NonNegative


class _Point(_Keys):
    mw: NonNegative
    cost: Number


class Thermal(_Keys):
    must_run: bool
    power_output_minimum: NonNegative
    power_output_maximum: NonNegative
    ramp_up_limit: NonNegative
    ramp_down_limit: NonNegative
    ramp_startup_limit: NonNegative
    ramp_shutdown_limit: NonNegative
    time_up_minimum: NonNegative
    time_down_minimum: NonNegative
    power_output_t0: NonNegative
    unit_on_t0: bool
    time_up_t0: NonNegative
    time_down_t0: NonNegative
    startup: list[_Start] = Field(min_length=1)
    piecewise_production: list[_Point] = Field(min_length=1)
    name: Any = None

    @model_validator(mode="after")
    def _curve_spans_the_limits(self) -> Self:
        least_mw, most_mw = self.power_output_minimum, self.power_output_maximum
        if least_mw > most_mw:
            raise ValueError(
                f"power_output_minimum is {least_mw:g}, above power_output_maximum ({most_mw:g})"
            )
        points_mw = [point.mw for point in self.piecewise_production]
        reach = [min(*points_mw, least_mw), max(*points_mw, most_mw)]
        if not np.allclose(reach, [min(points_mw), max(points_mw)]):
            raise ValueError(
                f"piecewise_production runs from {min(points_mw):g} to {max(points_mw):g} MW, but "
                f"should cover {least_mw:g} to {most_mw:g}"
            )
        return self


class _Renewable(_Keys):
    power_output_minimum: list[NonNegative]
    power_output_maximum: list[NonNegative]
    name: Any = None


class PglibInstance(_Keys):
    time_periods: int = Field(ge=1, le=MOST_DISPATCHED_SLOTS)
    demand: list[NonNegative]
    reserves: list[NonNegative] | None = None
    thermal_generators: dict[str, Thermal] = Field(min_length=1)
    renewable_generators: dict[str, _Renewable] = Field(default_factory=dict)


def read_instance(path: Path) -> PglibInstance:
    data = read_json(path)
    groups = [data.get(key) for key in _GROUPS] if isinstance(data, dict) else []
    generators = sum(len(group) for group in groups if isinstance(group, dict))
    require_at_most(path, generators, MOST_RESOURCES, "generators")
    instance = validate(PglibInstance, data, f"{path} as a pglib-uc instance")
    lists = {"demand": instance.demand}
    if instance.reserves:
        lists["reserves"] = instance.reserves
    for name, plant in instance.renewable_generators.items():
        lists[f"renewable_generators.{name}.power_output_maximum"] = plant.power_output_maximum
        if any(plant.power_output_minimum):
            lists[f"renewable_generators.{name}.power_output_minimum"] = plant.power_output_minimum
    for key, values in lists.items():
        if len(values) != instance.time_periods:
            raise InputError(
                f"{path}: {key} has {len(values)} values, but time_periods is "
                f"{instance.time_periods}"
            )
    return instance


def unused_keys(instance: PglibInstance, path: Path) -> list[str]:
    """A note on each key that is not of the format. Also warns of each, once."""
    holders = defaultdict[tuple[type[_Keys], str], list[str]](list)
    for holder, record in _records(instance):
        for key, value in (record.model_extra or {}).items():
            within = list(value) if record is instance and isinstance(value, dict) else []
            holders[type(record), key] += [holder] if holder else within
    notes = []
    for (model, key), names in holders.items():
        names = list(dict.fromkeys(names))
        log.warning(
            "%s: nothing uses the key '%s'%s", path, key, Names(model.model_fields).hint(key)
        )
        if model is PglibInstance:
            notes.append(f"the key '{key}'" + (f", with {', '.join(names)}" if names else ""))
        else:
            notes.append(f"the key '{key}' of {some_of(names)}")
    return notes


def _records(instance: PglibInstance) -> Iterator[tuple[str, _Keys]]:
    """Each with the name of its generator."""
    yield "", instance
    yield from instance.renewable_generators.items()
    for name, unit in instance.thermal_generators.items():
        for record in (unit, *unit.startup, *unit.piecewise_production):
            yield name, record
