"""Which assumed response suits a unit, by the words that its source has for its type and fuel."""

from collections.abc import Sequence

# The words are MATPOWER's and RTS-GMLC's. The first row with one of a unit's words decides, so a
# reactor is no steam unit, and a boiler that burns gas is no gas turbine.
_WORDS = (
    (None, "nuclear nb nh np geothermal bt ca ror"),
    ("hydro", "hy hydro ps hydrops"),
    ("governor", "st steam"),
    ("combined_cycle", "cc cs"),
    ("gas_turbine", "gt ct je ic ce ng jetfuel"),
)
WITHOUT_RESPONSE = "nuclear, geothermal and run-of-river units, and a combined cycle's steam part,"


def response_for(types: Sequence[str], fuels: Sequence[str] = ()) -> str | None:
    """The name of one of the assumed responses; steam's where the words don't tell."""
    given = {word.strip().lower() for word in (*types, *fuels)}
    # The type NG is a graphite reactor, but the fuel NG is natural gas.
    if "ng" in given - {word.strip().lower() for word in fuels}:
        return None
    return next((name for name, words in _WORDS if given & set(words.split())), "governor")
