"""What a MATPOWER generator is, by the types and fuels that its file gives it.

The words are those of MATPOWER's `gentypes` and `genfuels`, and of RTS-GMLC, in lower case.
"""

from enum import Enum

from testbed.readers.network.matpower_file import MatpowerFile

_KEYS = "gentype", "genfuel"


class Technology(Enum):
    """Each value is how the import's notes name it."""

    MACHINE = "synchronous machines"
    UNSTATED = "generators of no known type or fuel"
    CONDENSER = "synchronous condensers"
    WIND = "wind"
    PV = "solar"
    OTHER_CONVERTER = "fuel cells and hydrokinetic plants"
    STORE = "storage"
    FLYWHEEL = "flywheels"
    NO_GENERATOR = "DC ties, static compensators, motors and dispatchable loads"


# The first row with one of a generator's words decides. So pumped hydro is a machine though its
# fuel is "ess", and wind is a converter though its type was left at "ST".
_WORDS = (
    (Technology.NO_GENERATOR, "dc sv mp dl"),
    (Technology.CONDENSER, "sc syncgen sync_cond"),
    (Technology.WIND, "wt ws w1 w2 w3 w4 wind"),
    (Technology.PV, "pv rtpv"),
    (Technology.OTHER_CONVERTER, "fc ha hb hk"),
    (Technology.FLYWHEEL, "fw"),
    (Technology.STORE, "ba battery"),
    (Technology.MACHINE, "ps hydrops hy ce cp csp"),
    (Technology.STORE, "es ess storage"),
    (Technology.MACHINE, "st steam bt"),  # with the fuel "solar", these are solar steam
    (Technology.PV, "solar"),
    (Technology.MACHINE, "gt ic ca ct cs cc je nb ng nh np it ror"),
    (Technology.MACHINE, "biomass coal dfo geothermal hydro jetfuel nuclear oil refuse rfo"),
    (Technology.MACHINE, "wasteheat wood"),
)


def types_and_fuels(file: MatpowerFile, row: int) -> tuple[list[str], list[str]]:
    """The words that the file has for each."""
    named = file.texts["gen_name"][row] if "gen_name" in file.texts else []
    types, fuels = ([file.texts[key][row][0]] if key in file.texts else [] for key in _KEYS)
    return types + named[1:2], fuels + named[2:3]


def technology(file: MatpowerFile, row: int) -> Technology:
    given = {cell.strip().lower() for cells in types_and_fuels(file, row) for cell in cells}
    matches = (found for found, words in _WORDS if given.intersection(words.split()))
    return next(matches, Technology.UNSTATED)
