"""The model's summed tail on spans of four weeks or more: `python -m validation.error_model PATH`.

PATH is the folder of public data sets, or a history in one file or two. The model is fitted to each
span and judged on it. The study fails if any tail is more than 5% from the observed one.
"""

import argparse
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import testbed
from testbed.case.history import LEAST_HISTORY_DAYS, History
from testbed.case.settings import Uncertainty
from testbed.readers.history.loading import read_history
from validation.error_model.spans import TOLERANCE, excess, fitted_tail, spans

_PUBLIC_FILES = {
    "Elia": "elia/wind_3regions_2025.csv",
    "EirGrid": "operator-exports/windActual_2020_10.csv",
    "SMARD": "operator-exports/*Stunde.csv",
}
_ANY_RTS_DATE = "2020-07-06"  # the imported history covers the year, whichever day the case is


def histories(paths: list[Path], settings: Uncertainty) -> Iterator[tuple[str, History]]:
    folder = paths[0]
    if not folder.is_dir():
        history = read_history(paths, settings)
        yield history.name, history
        return
    for name, pattern in _PUBLIC_FILES.items():
        if files := sorted(folder.glob(pattern)):
            yield name, read_history(files, settings)
    if (folder / "rts-gmlc").is_dir():
        with tempfile.TemporaryDirectory() as case:
            testbed.import_case(folder / "rts-gmlc", case, date=_ANY_RTS_DATE)
            yield "RTS-GMLC", read_history(Path(case) / "history.csv", settings)


def print_spans(name: str, history: History, settings: Uncertainty) -> list[float]:
    """Give each span's excess."""
    print(f"\n{name}, step: {settings.step}")
    print("From         Days  Observed, MW  Model, MW  Excess  Regions")
    found = []
    for span in spans(history):
        tail = fitted_tail(span, settings)
        found.append(excess(tail))
        regions = "all" if span.regions == history.regions else ", ".join(span.regions)
        print(
            f"{span.start.astype('datetime64[D]')} {span.days:6.1f} {tail.observed:13,.1f} "
            f"{tail.model:10,.1f} {found[-1]:+7.1%}  {regions}"
            + ("  BEYOND" if abs(found[-1]) > TOLERANCE else ""),
            flush=True,
        )
    print(f"{name}: {len(found)} spans, from {min(found):+.1%} to {max(found):+.1%}")
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="+", type=Path, metavar="PATH")
    parser.add_argument("--step", choices=["error", "change"], default="error")
    arguments = parser.parse_args()
    settings, found = Uncertainty(step=arguments.step), []
    try:
        for name, history in histories(arguments.paths, settings):
            if history.days < LEAST_HISTORY_DAYS:
                sys.exit(f"{name} has {history.days:.2f} days, and a span takes four weeks")
            found += print_spans(name, history, settings)
    except testbed.InputError as error:
        sys.exit(str(error))
    if not found:
        sys.exit(f"{arguments.paths[0]} has none of {', '.join(_PUBLIC_FILES.values())}, rts-gmlc")
    if beyond := sum(abs(each) > TOLERANCE for each in found):
        sys.exit(f"{beyond} of {len(found)} spans are beyond {TOLERANCE:.0%}")
    print(f"\nAll {len(found)} spans are within {TOLERANCE:.0%}")


if __name__ == "__main__":
    main()
