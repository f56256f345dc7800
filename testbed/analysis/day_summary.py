"""What a range keeps of a day's replay. A summary log stores it in place of the sampled days."""

import json
from typing import Literal

import numpy as np
from pydantic import ConfigDict

from testbed.analysis.judging import judge
from testbed.analysis.logged import run_evidence
from testbed.analysis.standing import BindingTest, Standing, tightness
from testbed.analysis.verdict import Verdict
from testbed.arrays import Bools
from testbed.case.base import Record
from testbed.readers.tables.documents import validate
from testbed.record.reading import RunFile


class DaySummary(Record):
    model_config = ConfigDict(allow_inf_nan=True, ser_json_inf_nan="constants")  # for a bound

    format_version: Literal[1] = 1
    verdict: Verdict
    binding_tests: tuple[BindingTest, ...]  # by slot
    plain_failures: tuple[int, ...]  # the slots in which a loss breaks a limit with no error
    doubts: tuple[str, ...]

    @property
    def tightest(self) -> BindingTest:
        return max(self.binding_tests, key=tightness)

    @property
    def fails_plainly(self) -> Bools:
        """[slot]"""
        return np.isin(np.arange(len(self.binding_tests)), self.plain_failures)


def binding_loss_of(run: RunFile, found: Verdict, test: BindingTest) -> int:
    """Its position among the run's losses."""
    if test.is_plain and test.region is not None and run.has("plain_loss"):
        return int(run.read("plain_loss", test.slot, test.region))
    return run.losses.names.index(found.binding_losses[test.slot])


def summary_of(run: RunFile) -> DaySummary:
    if run.is_summary:
        return validate(DaySummary, json.loads(run.blobs["summary"]), run.path)
    evidence = run_evidence(run)
    standing = Standing(run, evidence)
    return DaySummary(
        verdict=judge(run, evidence),
        binding_tests=tuple(standing.binding_tests),
        plain_failures=tuple(np.flatnonzero(standing.fails_plainly).tolist()),
        doubts=standing.doubts,
    )
