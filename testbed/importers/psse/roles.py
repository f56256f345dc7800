"""What each dyr record is a model of, and which ones a generator is left with."""

import re
from enum import Enum
from typing import NamedTuple

from testbed.importers.psse.dyr import Model


class Role(Enum):
    """With what it means that such a model is not read."""

    CONVERTER = "a converter, which holds its output and has no inertia"
    CONTROLS = "a converter's controls: it gives no response"
    MACHINE = "a machine: its inertia and response are missing"
    GOVERNOR = "a governor: these machines give no response"
    STABILISER = "a stabiliser"
    EXCITER = "an exciter"
    LOAD = "a load's model or relay: loads hold their power"
    OTHER = "of no kind that is known, so it replaces no other record"


# By how the names of PSS/E's library start. The first that fits decides.
_NAMES = {
    Role.LOAD: r"LD[FS]|DLSH|LVS[H3]|UVUF|IEEL|CLOD|CMLD|CIM[56W]|ACMT|EXTL",
    Role.CONVERTER: r"REG[CF]|WT\dG|GEWTG|PVG|PVD|DER|CBEST|CSTAT|CSVGN|CDSMS|CSMES",
    Role.CONTROLS: r"RE[EP]C|WT|PVE",
    Role.MACHINE: r"GEN(?!TRP)|CGEN|CIMTR|FRECHG",
    Role.GOVERNOR: (
        r".*GOV|GAST|IEEEG|IEESG|HYG|WSIEG|WSHY|WPIDHY|WESG|URGS|URCSC|TWDM|H6[BE]|BBGO|CRCM"
        r"|IVOGO|TURCZT|SHAF25|UCBGT|UCCPSS|UHRSG|CCBT|W2301"
    ),
    Role.STABILISER: r"PSS|STAB|IEEEST|IEE2ST|ST2CUT|OSTB|PTIST",
    Role.EXCITER: r"ES[ADS]|EX|IEE[ETX]|SEXS|SCRX|[AD]C\d|ST\d|URST|REXS|BBSEX",
}
# A user model states its kind, as IC.
_CODES = {
    1: Role.MACHINE,
    3: Role.STABILISER,
    4: Role.EXCITER,
    5: Role.GOVERNOR,
    101: Role.CONVERTER,
    102: Role.CONTROLS,
}


def role(model: Model) -> Role:
    name = model.name.split()[-1]
    named = next((each for each, start in _NAMES.items() if re.match(start, name)), Role.OTHER)
    if model.user_code is None or (model.user_code == 1 and named is Role.CONVERTER):
        return named
    deciding = named in (Role.MACHINE, Role.CONVERTER, Role.GOVERNOR)
    return _CODES.get(model.user_code, Role.OTHER if deciding else named)


class Assigned(NamedTuple):
    """By generator. As in PSS/E, a later record replaces an earlier one, be it read or not."""

    machines: dict[str, Model]  # or converters
    governors: dict[str, Model]
    replaced: list[Model]


def assign(models: list[Model]) -> Assigned:
    found = Assigned({}, {}, [])
    places = {Role.MACHINE: found.machines, Role.CONVERTER: found.machines}
    places[Role.GOVERNOR] = found.governors
    for model in models:
        if (place := places.get(role(model))) is None:
            continue
        for name in sorted({model.machine, model.second_machine} - {""}):
            if (earlier := place.pop(name, None)) and earlier.machine == name:
                found.replaced.append(earlier)
                if place.get(earlier.second_machine) is earlier:
                    del place[earlier.second_machine]
            place[name] = model
    return found
