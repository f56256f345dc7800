"""Which columns of a history are each region's forecast, actual output and capacity."""

import re

from testbed.case.base import MOST_REGIONS
from testbed.case.settings import Uncertainty
from testbed.exceptions import InputError, require_at_most, suggest
from testbed.logs import logger
from testbed.readers.tables.table import words
from testbed.readers.time.timeseries import Channel, SeriesFile, without_unit

log = logger(__name__)

ROLES = {
    "forecast": re.compile(r"forecast\w*|\b(predict\w+|prognos\w+|day ?ahead)\b"),
    "actual": re.compile(
        r"\b(actuals?|measured|metered|observed|out ?turn|reali[sz]ed|realisiert\w*|real ?time)\b"
    ),
    "capacity": re.compile(r"capacity\b|\binstalled\b"),
}
_ROLE_IN_CAMEL_CASE = re.compile(
    r"((?:^|(?<=[\W_]))(?:actual|forecast|measured|installed)|Actuals?|Forecast|Measured|Installed"
    r"|Capacity|Outturn|Errors?)(?![a-z])"
)

Sources = dict[str, dict[str, tuple[SeriesFile, Channel]]]  # by region, then by role


def is_history_column(name: str, options: Uncertainty) -> bool:
    named = (words(getattr(options, f"{role}_column") or "") for role in ROLES)
    plain = words(name)
    return bool(_role(name)) or "mw" in plain or any(n and plain.endswith(n) for n in named)


def _apart(name: str) -> str:
    return _ROLE_IN_CAMEL_CASE.sub(r" \1 ", name)


def _role(name: str) -> str | None:
    plain = words(_apart(name))
    if re.search(r"\b(errors?|deviation)\b|capacity factor", plain):
        return None
    roles = [role for role, pattern in ROLES.items() if pattern.search(plain)]
    return "capacity" if "capacity" in roles else roles[0] if len(roles) == 1 else None


def _file_roles(files: list[SeriesFile]) -> list[str | None]:
    """The role of each file whose columns name none: what its partner lacks, or else by order."""
    named = [
        {_role(channel.header) for channel in file.channels} & {"forecast", "actual"}
        for file in files
    ]
    if len(files) == 1:
        return [None]
    swapped = named[0] == {"actual"} or named[1] == {"forecast"}
    order = ["actual", "forecast"] if swapped else ["forecast", "actual"]
    return [None if own else role for own, role in zip(named, order, strict=True)]


def _is_wide(files: list[SeriesFile], file_roles: list[str | None]) -> bool:
    """Several actuals under a single label, such as a country's, are told apart by their names."""
    actuals = [
        channel
        for file, file_role in zip(files, file_roles, strict=True)
        for channel in file.channels
        if _role_in(file, channel, file_role) == "actual"
    ]
    return len(actuals) > 1 and len({channel.label for channel in actuals}) == 1


def _role_in(file: SeriesFile, channel: Channel, file_role: str | None) -> str | None:
    by_name = _role(channel.header)
    return by_name or (file_role if file_role and file.may_be_series(channel.column) else None)


def _sources(files: list[SeriesFile], options: Uncertainty) -> Sources:
    """Each column's role comes from an option, its own name, or else its file."""
    file_roles = _file_roles(files)
    stated = {role: name for role in ROLES if (name := getattr(options, f"{role}_column"))}
    headers = [channel.header for file in files for channel in file.channels]
    for key, name in stated.items():
        if words(name) not in map(words, headers):
            raise InputError(
                f"uncertainty.{key}_column is '{name}', which is no column. "
                f"{suggest(name, headers)}"
            )
    is_wide = not stated and _is_wide(files, file_roles)
    sources: Sources = {}
    spellings: dict[str, str] = {}
    for file, file_role in zip(files, file_roles, strict=True):
        for channel in file.channels:
            chosen = [role for role, name in stated.items() if words(name) == words(channel.header)]
            role = (
                (file_role if file_role in chosen else chosen[0])
                if chosen
                else _role_in(file, channel, file_role)
            )
            if role is None or (role in stated and not chosen):
                continue
            label = None if is_wide else channel.label
            region = label or ("" if stated else _region_in(channel.header))
            roles = sources.setdefault(spellings.setdefault(words(region), region or "total"), {})
            if role in roles:
                raise InputError(
                    f"{file.path}: '{roles[role][1].header}' and '{channel.header}' could each be "
                    f"the {role}. Set uncertainty.{role}_column to the one that is meant"
                )
            roles[role] = file, channel
    return sources


def _region_in(header: str) -> str:
    """What is left of a column's name without its role and unit."""
    name = without_unit(_apart(header))
    for pattern in ROLES.values():
        name = re.sub(pattern.pattern, "", name, flags=re.IGNORECASE)
    return " ".join(name.split())


def pair_columns(files: list[SeriesFile], options: Uncertainty, source: str) -> Sources:
    """The wanted regions, each with both a forecast and an actual."""
    sources = _sources(files, options)
    having = {role: [roles[role] for roles in sources.values() if role in roles] for role in ROLES}
    lone = len(having["forecast"]) == len(having["actual"]) == 1
    if lone and (len(files) > 1 or "total" in sources) and not having["forecast"][0][1].label:
        name = next(region for region, roles in sources.items() if "actual" in roles)
        sources = {name: {role: found[0] for role, found in having.items() if len(found) == 1}}
    paired = {
        region: roles for region, roles in sources.items() if {"forecast", "actual"} <= set(roles)
    }
    if not paired:
        lacking = " or ".join(role for role in ("forecast", "actual") if not having[role])
        fault = (
            f"has no {lacking} column" if lacking else "has no forecast and actual of the same name"
        )
        raise InputError(
            f"{source} {fault}. Found: {'; '.join(file.listed for file in files)}. If they are in "
            "two files, give both, the forecasts first; or set uncertainty.forecast_column and "
            "uncertainty.actual_column"
        )
    by_words = {words(region): region for region in paired}
    for name in options.regions:
        if words(name) not in by_words:
            raise InputError(
                f"uncertainty.regions has '{name}', which {source} lacks. {suggest(name, paired)}"
            )
    if options.regions:
        return {by_words[words(name)]: paired[by_words[words(name)]] for name in options.regions}
    if halves := [
        region
        for region, roles in sources.items()
        if region not in paired and set(roles) != {"capacity"}
    ]:
        log.warning(
            "%s: left out, for lack of a forecast or an actual: %s", source, ", ".join(halves)
        )
    advice = "Pick some with uncertainty.regions"
    require_at_most(source, len(paired), MOST_REGIONS, "regions", advice)
    return paired
