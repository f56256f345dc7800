"""Draw the replays over the measured traces: `python -m validation.measured_events FOLDER`."""

import argparse
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from validation.measured_events.facts import events


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="with each event's time_utc and frequency_hz")
    parser.add_argument("--out", type=Path, default=Path("measured-events.png"))
    options = parser.parse_args()
    figure = Figure((11, 4), layout="constrained")
    print("| Event | First dip, Hz: measured | Replayed | Lowest, Hz: measured | Replayed |")
    print("|---|---|---|---|---|")
    for axes, event in zip(figure.subplots(1, 2), events(), strict=True):
        table = pd.read_csv(options.folder / f"{event.file}.csv", parse_dates=["time_utc"])
        since_s = (table.time_utc - pd.Timestamp(event.onset)).dt.total_seconds()
        time_s, hz = event.replayed()
        cells = [event.file]
        for end_s in (event.first_dip_within_s, time_s[-1]):
            lowest_hz = hz[:, time_s <= end_s].min(axis=1)
            cells.append(f"{table.frequency_hz[since_s.between(0, end_s)].min():.3f}")
            cells.append(f"{lowest_hz.min():.3f} to {lowest_hz.max():.3f}")
        print(f"| {' | '.join(cells)} |")
        axes.fill_between(time_s, hz.min(0), hz.max(0), alpha=0.4, label="What the sources allow")
        axes.plot(since_s, table.frequency_hz, color="black", label="Measured")
        axes.set(title=event.file, xlabel="Seconds", ylabel="Frequency, Hz", xlim=(-5, time_s[-1]))
        axes.legend()
    figure.savefig(options.out)


if __name__ == "__main__":
    main()
