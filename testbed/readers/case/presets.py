"""An operator's limits, products and shedding stages, laid under what a case or script says."""

from collections.abc import Iterator, Mapping
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from testbed.exceptions import InputError, suggest
from testbed.files import bundled
from testbed.readers.case.warnings import names_in_use
from testbed.readers.tables.documents import read_toml

STANDINGS = "primary", "second-hand", "unverified", "assumed"


class PresetValue(NamedTuple):
    keys: tuple[str, ...]
    value: Any
    standing: str

    def __str__(self) -> str:
        return f"{'.'.join(self.keys)} = {self.value} ({self.standing})"


def preset_paths() -> dict[str, Path]:
    return {path.stem: path for path in sorted((bundled("scenarios") / "presets").glob("*.toml"))}


def _read(name: Any) -> tuple[int, list[PresetValue]]:
    """Its nominal frequency, and its values."""
    paths = preset_paths()
    if str(name).casefold() not in paths:
        raise InputError(f"preset is '{name}', which is not known. {suggest(str(name), paths)}")
    document = read_toml(paths[str(name).casefold()])

    def leaves(
        table: Mapping[str, Any], keys: tuple[str, ...], standing: str
    ) -> Iterator[PresetValue]:
        for key, value in table.items():
            if isinstance(value, Mapping):
                yield from leaves(value, (*keys, key), standing)
            else:
                yield PresetValue((*keys, key), value, standing)

    values = [value for s in STANDINGS for value in leaves(document.get(s, {}), (), s)]
    return document["nominal_hz"], values


def apply_preset(document: dict[str, Any], every_product: bool = False) -> list[PresetValue]:
    """Fill in the limits, and the products that are in use. Give the values that now hold."""
    if "preset" not in document:
        return []
    nominal_hz, values = _read(document["preset"])
    if document.setdefault("nominal_hz", nominal_hz) != nominal_hz:
        raise InputError(
            f"the preset {document['preset']} is of a {nominal_hz} Hz system, but nominal_hz is "
            f"{document['nominal_hz']}"
        )
    taken, used = [], names_in_use(document, "response")
    if every_product:
        used = list({each.keys[1] for each in values if each.keys[0] == "responses"})
    own = document["responses"] if isinstance(document.get("responses"), dict) else {}
    for name, key in product(own, ("curve", "trigger_hz")):  # then it only shares the name
        stated = isinstance(own[name], dict) and own[name].get(key)
        if stated and name in used and all(it.keys != ("responses", name, key) for it in values):
            used.remove(name)
    for each in values:
        if each.keys[0] == "security" or (each.keys[0] == "responses" and each.keys[1] in used):
            node = document
            for key in each.keys[:-1]:
                node = node.setdefault(key, {}) if isinstance(node, dict) else node
            if isinstance(node, dict) and node.setdefault(each.keys[-1], each.value) == each.value:
                taken.append(each)
    return taken


def withdraw_preset(document: dict[str, Any]) -> None:
    """Take a preset's limits out of a checked document again."""
    if "preset" in document:
        for each in limits_taken(document["preset"], document["security"]):
            del document["security"][each.keys[1]]


def shedding_stages(name: Any, nominal_hz: int) -> PresetValue:
    own_hz, values = _read(name)
    if own_hz != nominal_hz:
        raise InputError(f"the preset {name} is of a {own_hz} Hz system, unlike this case")
    return next(each for each in values if each.keys == ("shedding",))


def limits_taken(name: str, security: Mapping[str, Any]) -> list[PresetValue]:
    """Those of a case's limits that are its preset's."""
    limits = (each for each in _read(name)[1] if each.keys[0] == "security")
    return [each for each in limits if security.get(each.keys[1]) == each.value]
