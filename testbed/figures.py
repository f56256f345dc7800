"""The report's main charts, each as a function from a run file to a matplotlib figure."""

from matplotlib.figure import Figure

from testbed.files import PathLike
from testbed.record.reading import open_run
from testbed.report.figures import draw

__all__ = [
    "dispatch",
    "losses",
    "nadir",
    "reserve",
    "risk",
    "rocof",
    "surrogate",
    "traces",
    "zenith",
]


def _drawn(run: PathLike, name: str) -> Figure:
    with open_run(run) as file:
        return draw(file, name)


def dispatch(run: PathLike) -> Figure:
    """What serves each region's load."""
    return _drawn(run, "dispatch")


def reserve(run: PathLike) -> Figure:
    """Who holds each region's reserve."""
    return _drawn(run, "reserve")


def nadir(run: PathLike) -> Figure:
    """The spread of the deepest fall over the days, with its CVaR and its limit."""
    return _drawn(run, "nadir")


def rocof(run: PathLike) -> Figure:
    """The same for the steepest fall."""
    return _drawn(run, "rocof")


def zenith(run: PathLike) -> Figure:
    """The same for the highest rise. It needs a zenith limit."""
    return _drawn(run, "zenith")


def risk(run: PathLike) -> Figure:
    """The share of days that violate, by slot and region."""
    return _drawn(run, "risk")


def losses(run: PathLike) -> Figure:
    """The size of each tested loss, and which one binds."""
    return _drawn(run, "losses")


def traces(run: PathLike) -> Figure:
    """The worst events, second by second."""
    return _drawn(run, "traces")


def surrogate(run: PathLike) -> Figure:
    """The surrogate's nadirs against the simulator's."""
    return _drawn(run, "surrogate")
