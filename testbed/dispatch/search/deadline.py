"""What is left of `dispatch.time_limit_s`."""

import time

from testbed.exceptions import NoScheduleError

# A schedule is of no use until it is secure, so that work goes on past the limit, though not for
# ever. These keep a very short limit from stopping it before it can start.
_LEAST_OVERTIME_S, _LEAST_SOLVE_S = 60, 10


class Deadline:
    def __init__(self, limit_s: float) -> None:
        self._limit_s, self._deadline = limit_s, time.monotonic() + limit_s

    @property
    def left_s(self) -> float:
        """For the search for a cheaper schedule."""
        return self._deadline - time.monotonic()

    @property
    def for_a_solve_s(self) -> float:
        """For one of the solves without which there is no secure schedule at all."""
        overtime_s = max(self._limit_s, _LEAST_OVERTIME_S)
        return min(max(self._limit_s, _LEAST_SOLVE_S), self.left_s + overtime_s)

    def run_out(self) -> "OutOfTimeError":
        return OutOfTimeError(
            f"no schedule was found within {self._limit_s:g} s. Raise dispatch.time_limit_s"
        )


class OutOfTimeError(NoScheduleError):
    """It says nothing of the day."""
