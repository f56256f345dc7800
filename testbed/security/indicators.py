"""The quantities that a limit can be set on. Judging, logging and showing them follow this table.

A new one needs an entry here, its value in `dynamics.batch.Indicators`, its limit in
`case.settings.Security`, and its fields in `Verdict`, `RegionSummary` and `LoggedEvent`.
"""

from typing import NamedTuple


class Indicator(NamedTuple):
    name: str  # in run files and results
    label: str  # in a table's heading
    measure: str  # in a sentence
    title: str  # of its chart
    variable: str  # its signed value, in the simulator's results and in the run file
    meaning: str  # of that variable
    limit_key: str  # in a case's `security`, in a verdict, and in a loss that can have its own
    fault: str  # in a refusal, with the excess over the limit
    advice: str  # what would cure that
    is_rise: bool = False
    is_rate: bool = False  # otherwise it is a deviation, which can't be wider than a collapse

    @property
    def unit(self) -> str:
        return "Hz/s" if self.is_rate else "Hz"

    @property
    def cvar_key(self) -> str:
        """In a verdict's summary of a region, as is `bound_key`."""
        return self.variable.replace("_hz", "_cvar_hz")

    @property
    def bound_key(self) -> str:
        return self.variable.replace("_hz", "_cvar_bound_hz")

    def scale(self, limit: float) -> str:
        """To end a column's heading. A limit that it shares stands in the other's column."""
        return f"limit {limit:g} {self.unit}" if self.limit_key.startswith(self.name) else self.unit


NADIR = Indicator(
    name="nadir",
    label="nadir",
    measure="fall in frequency",
    title="Deepest fall (nadir)",
    variable="nadir_hz",
    meaning="lowest deviation from nominal frequency",
    limit_key="nadir_limit_hz",
    fault="the nadir is {:.3g} Hz too deep",
    advice="more or faster reserve",
)
ROCOF = Indicator(
    name="rocof",
    label="RoCoF",
    measure="rate of fall",
    title="Steepest fall (RoCoF)",
    variable="rocof_hz_per_s",
    meaning="steepest fall of frequency",
    limit_key="rocof_limit_hz_per_s",
    fault="the RoCoF is {:.3g} Hz/s too steep",
    advice="more inertia there, or very fast reserve",
    is_rate=True,
)
SETTLED = Indicator(
    name="settled",
    label="settled",
    measure="settled fall",
    title="Settled fall",
    variable="settled_hz",
    meaning="deviation at equilibrium; as large as nominal where there is none",
    limit_key="settled_limit_hz",
    fault="frequency settles {:.3g} Hz too low",
    advice="more reserve",
)
ZENITH = Indicator(
    name="zenith",
    label="zenith",
    measure="rise in frequency",
    title="Highest rise (zenith)",
    variable="zenith_hz",
    meaning="highest deviation from nominal frequency",
    limit_key="zenith_limit_hz",
    fault="the zenith is {:.3g} Hz too high",
    advice="more or faster downward reserve",
    is_rise=True,
)
RISING_ROCOF = Indicator(
    name="rising rocof",
    label="rising RoCoF",
    measure="rate of rise",
    title="Steepest rise (RoCoF)",
    variable="rising_rocof_hz_per_s",
    meaning="steepest rise; only with a zenith limit",
    limit_key="rocof_limit_hz_per_s",
    fault="the rising RoCoF is {:.3g} Hz/s too steep",
    advice="more inertia there, or very fast downward reserve",
    is_rise=True,
    is_rate=True,
)

# Run files store the judged ones in this order, so a new one goes last.
INDICATORS = NADIR, ROCOF, SETTLED, ZENITH, RISING_ROCOF


def limits_in(source: object) -> dict[Indicator, float]:
    """Those that a case's `security` or a verdict sets. No rise is judged without a zenith's."""
    limits = {it: limit for it in INDICATORS if (limit := getattr(source, it.limit_key))}
    return {it: limit for it, limit in limits.items() if ZENITH in limits or not it.is_rise}
