"""Whether a default run is decided: `python -m validation.statistics.default_runs`."""

import argparse
import tempfile
from pathlib import Path

import testbed

LEAST_SHARE = 0.9


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=["two-region", "ieee118"])
    parser.add_argument("--seeds", type=int, default=10)
    options, failed = parser.parse_args(), []
    print("| Case | Secure | Cost | Highest bound over its limit |\n|---|---|---|---|")
    for case in options.cases:
        with tempfile.TemporaryDirectory() as folder:
            out = Path(folder, "run.nc")
            runs = [testbed.run_day(case, out, seed=seed) for seed in range(options.seeds)]
        costs, secure = [run.total_cost for run in runs], sum(run.secure for run in runs)
        bounds = [
            max(
                max(
                    (region.nadir_cvar_bound_hz or 0) / run.nadir_limit_hz,
                    (region.rocof_cvar_bound_hz_per_s or 0) / run.rocof_limit_hz_per_s,
                )
                for region in run.regions.values()
            )
            for run in runs
        ]
        print(
            f"| `{case}` | {secure} of {len(runs)} | {min(costs):,.0f} to {max(costs):,.0f} | "
            f"{min(bounds):.3f} to {max(bounds):.3f} |",
            flush=True,
        )
        failed += [case] * (secure < LEAST_SHARE * len(runs))
    if failed:
        raise SystemExit(f"too few runs of {failed[0]} are secure")


if __name__ == "__main__":
    main()
