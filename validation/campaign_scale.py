"""Time and memory of a run, campaigns and analyses: `python -m validation.campaign_scale`."""

import argparse
import tempfile
from pathlib import Path

from validation.measure import Usage, measure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", default="ieee118")
    parser.add_argument("--days", type=int, nargs="+", default=[10_000, 100_000])
    options = parser.parse_args()
    first: dict[str, Usage] = {}

    def show(command: str, days: object, usage: Usage, file: Path) -> None:
        base = first.setdefault(command, usage)
        print(
            f"{command:9} {days:>8} {usage.seconds:8.0f} {usage.peak_mb:8.0f} "
            f"{file.stat().st_size / 2**20:8.0f} {usage.seconds / base.seconds:11.2f} "
            f"{usage.peak_mb / base.peak_mb:13.2f}",
            flush=True,
        )

    print("command       days  seconds  peak MB  file MB  time ratio  memory ratio")
    with tempfile.TemporaryDirectory() as folder:
        run, out = Path(folder, "run.nc"), Path(folder, "campaign.nc")
        usage = measure("run", options.case, "--out", run)
        show("run", "default", usage, run)
        for days in options.days:
            show("campaign", days, measure("campaign", run, "--samples", days, "--out", out), out)
            show("analyze", days, measure("analyze", out), out)
    print(f"\n{usage.output}")


if __name__ == "__main__":
    main()
