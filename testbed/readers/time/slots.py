"""The slot that a user's time of day, or full time, stands for."""

import math
import re
from datetime import UTC, datetime, time, timedelta

from testbed.case.model import Case
from testbed.exceptions import InputError


def next_slot(case: Case, at: str | datetime | time) -> tuple[int, bool]:
    """The first slot that opens at that time or after it, and whether it opens just then."""
    start, end = (case.slot_start(slot) for slot in (0, case.slots))
    span = f"The run is from {_full(start)} to {_full(end)}"
    inside = [each for each in _moments(case, at) if start <= each < end]
    if not inside:
        raise InputError(f"the time {at} does not occur in the run. {span}")
    if len(inside) > 1:
        options = " or ".join(_full(each.astimezone(start.tzinfo)) for each in inside[:2])
        raise InputError(f"the time {at} occurs more than once. Give it in full, as {options}")
    slots = (inside[0] - start) / timedelta(hours=case.slot_h)
    first = math.ceil(slots - 1e-9)
    if first == case.slots:
        raise InputError(f"the time {at} is inside the last slot, so none is left to plan. {span}")
    return first, abs(first - slots) < 1e-9


def _full(moment: datetime) -> str:
    return moment.isoformat(timespec="minutes")


def _moments(case: Case, at: str | datetime | time) -> list[datetime]:
    """In UTC. One without an offset is on the case's clock, which may show it twice or never."""
    start, parsed = case.slot_start(0), _parsed(at) if isinstance(at, str) else at
    if isinstance(parsed, time):
        days = range((case.slot_start(case.slots).date() - start.date()).days + 3)
        walls = [datetime.combine(start.date() + timedelta(day - 1), parsed) for day in days]
    elif isinstance(parsed, datetime):
        walls = [parsed]
    else:
        raise InputError(
            f"the time is '{at}'. Give a time of day such as 14:30, or a full one such as "
            + _full(start)
        )
    found = set()
    for wall in (wall for wall in walls if abs(wall.year - start.year) < 100):
        for fold in (0, 1):
            moment = wall.replace(tzinfo=wall.tzinfo or start.tzinfo, fold=fold).astimezone(UTC)
            if wall.tzinfo:
                found.add(wall.astimezone(UTC))
            elif moment.astimezone(start.tzinfo).replace(tzinfo=None) == wall:
                found.add(moment)
    return sorted(found)


def _parsed(text: str) -> datetime | time | None:
    """A bare number or date is refused: it could be meant as a slot, or as any time of that day."""
    text = text.strip()
    try:
        if re.match(r"\d\d?:", text):
            return time.fromisoformat(text if text[2] == ":" else f"0{text}")
        return datetime.fromisoformat(text) if ":" in text else None
    except (ValueError, IndexError):
        return None
