"""PSS/E's synchronous machines: their inertia, reactances and windings."""

from typing import NamedTuple

from testbed.importers.common.draft import Entry
from testbed.importers.psse.dyr import Model
from testbed.importers.psse.network import RawGenerator

_ROUND = "T'do T''do T'qo T''qo H D Xd Xq X'd X'q X''d"
_SALIENT = "T'do T''do T''qo H D Xd Xq X'd X''d Xl S(1.0) S(1.2)"
MACHINES = {
    "GENROU": f"{_ROUND} Xl S(1.0) S(1.2)",
    "GENROE": f"{_ROUND} Xl S(1.0) S(1.2)",
    "GENTPJ1": f"{_ROUND} X''q Xl S(1.0) S(1.2) Kis",
    "GENSAL": _SALIENT,
    "GENSAE": _SALIENT,
    "GENCLS": "H D",
}
APPROXIMATED = dict.fromkeys(MACHINES, "linear windings, without saturation") | {
    "GENTPJ1": "as GENROU, without saturation",
    "GENCLS": "a voltage behind ZSORCE",
}
_LEAST_REACTANCE_PU = 1e-4


class Machine(NamedTuple):
    keys: Entry  # of its unit
    windings: Entry | None
    damping_mw: float  # for each unit of speed
    has_odd_windings: bool = False


def stator_loss_mw(generator: RawGenerator) -> float:
    """What the turbine gives beyond the output, at the file's current."""
    row = generator.row
    current_mva = abs(complex(generator.output_mw, row.number("QG", 0))) / generator.voltage_pu
    return (row.size("ZR", 0) + row.size("RT", 0)) * current_mva**2 / generator.base_mva


def machine(model: Model, generator: RawGenerator) -> Machine:
    """A step-up transformer in the generator's own record adds to each reactance."""
    given, row = model.fields, generator.row

    def outside(reactance_pu: float) -> float:
        return max(reactance_pu + row.size("XT", 0), _LEAST_REACTANCE_PU)

    def reactance(name: str) -> float:
        return outside(given.positive(name))

    transient = reactance("X'd") if "X'd" in given.names else outside(row.size("ZX", 1))
    keys = {
        "rating_mva": generator.base_mva,
        "inertia_s": given.size("H"),
        "transient_reactance_pu": transient,
    }
    damping_mw = given.size("D") * generator.base_mva
    if "Xd" not in given.names:
        return Machine(keys, None, damping_mw)
    windings = {
        "resistance_pu": row.size("ZR", 0) + row.size("RT", 0),
        "d_reactance_pu": reactance("Xd"),
        "q_reactance_pu": reactance("Xq"),
        "subtransient_reactance_pu": reactance("X''d"),
        "d_transient_s": given.positive("T'do"),
        "d_subtransient_s": given.size("T''do"),
        "q_subtransient_s": given.size("T''qo"),
    }
    q_transient = windings["q_reactance_pu"]
    if "X'q" in given.names and given.size("T'qo"):
        q_transient = reactance("X'q")
        windings |= {"q_transient_reactance_pu": q_transient, "q_transient_s": given.size("T'qo")}
    fastest = windings["subtransient_reactance_pu"]
    falls = (
        fastest <= transient <= windings["d_reactance_pu"]
        and fastest <= q_transient <= windings["q_reactance_pu"]
    )
    return Machine(keys, windings if falls else None, damping_mw, has_odd_windings=not falls)
