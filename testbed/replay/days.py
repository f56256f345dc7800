"""The days that a schedule is replayed against."""

from testbed.case.base import Record
from testbed.replay.study import Study
from testbed.uncertainty.model import Draws
from testbed.uncertainty.sampling import sample_days
from testbed.uncertainty.streams import Purpose


class Days(Record):
    """A recipe: with a study, it gives the same days every time."""

    seed: int

    def draw(self, study: Study, samples: range) -> Draws:
        return sample_days(study.case, study.errors, self.seed, Purpose.REPLAY, samples)
