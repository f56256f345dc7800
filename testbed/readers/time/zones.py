"""The time zone that a header, a title or a cell states."""

import re
from collections.abc import Collection
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache
from typing import Literal, NamedTuple
from zoneinfo import ZoneInfo, available_timezones

from testbed.exceptions import InputError
from testbed.logs import logger
from testbed.readers.time.vocabulary import is_time_word, tokens

log = logger(__name__)

Source = Literal["header", "title", "cells"]


class Zone(NamedTuple):
    name: str
    clocks: tuple[tzinfo, ...]  # that the name can mean, the usual one first; none if unknown


class _Family(NamedTuple):
    """A clock that changes with the seasons, and the abbreviations that it goes by."""

    name: str
    key: str
    winter_h: float
    winter: str
    summer: str
    all_year: str = ""


_FAMILIES = (
    _Family("Central European time", "Europe/Berlin", 1, "CET MEZ", "CEST MESZ", "DK"),
    _Family("Eastern European time", "Europe/Athens", 2, "EET OEZ", "EEST OESZ"),
    _Family("Western European time", "Europe/Lisbon", 0, "WET WEZ", "WEST WESZ"),
    _Family("British time", "Europe/London", 0, "GMT", "BST", "UK"),
    _Family("Irish time", "Europe/Dublin", 0, "GMT", "IST"),
    _Family("US Eastern time", "America/New_York", -5, "EST", "EDT", "ET EPT"),
    _Family("US Central time", "America/Chicago", -6, "CST", "CDT", "CT CPT"),
    _Family("US Mountain time", "America/Denver", -7, "MST", "MDT", "MT MPT"),
    _Family("US Pacific time", "America/Los_Angeles", -8, "PST", "PDT", "PT PPT"),
    _Family("Atlantic time", "America/Halifax", -4, "AST", "ADT"),
    _Family("Alaska time", "America/Anchorage", -9, "AKST", "AKDT"),
    _Family("Australian Eastern time", "Australia/Sydney", 10, "AEST", "AEDT", "AET"),
    _Family("Australian Central time", "Australia/Adelaide", 9.5, "ACST", "ACDT"),
    _Family("New Zealand time", "Pacific/Auckland", 12, "NZST", "NZDT", "NZT"),
)
_FIXED_H = {"UTC": 0, "GMT": 0, "ZULU": 0, "SAST": 2, "MSK": 3, "AWST": 8, "SGT": 8, "HKT": 8}
_FIXED_H |= {"JST": 9, "KST": 9, "NEM": 10, "BRT": -3, "HST": -10}
_MEMBERS = [set(f"{f.winter} {f.summer} {f.all_year}".split()) for f in _FAMILIES]
_ABBREVIATIONS = set(_FIXED_H).union(*_MEMBERS)
# India, Ireland and Israel; China, Cuba and the US; Arabia and the Atlantic.
_SHARED = {"IST", "CST", "AST"}
_ALSO_WORDS = {"WEST", "WET", "NEM", *(name for name in _ABBREVIATIONS if len(name) == 2)}
_NO_ZONES = {"WEST", "EAST", "TEST", "COST", "LAST", "BEST", "FCST", "UNIT", "CCGT", "OCGT"}
_NO_ZONES |= {"NET", "OUT", "ACT", "WET", "OCT", "SEPT", "HEAT"}
# What a header of times may have in brackets, apart from a zone and the words of time.
_REMARKS = re.compile(
    r"(?i)iso|unix|epoch|posix|excel|serial|text|string|step|slot|ortszeit|lokal\w*|locale?|lt"
    r"|\w+ly|sec\w*|forecast|actual|index|[ymdhsjt/]+"
)
_LONG_NAMES = {
    r"central europe\w* (summer|daylight)( saving)? time|mitteleurop\w+ sommerzeit": "CEST",
    r"central europe\w* standard time": "CET",
    r"central europe\w*( time)?|mitteleurop\w+ zeit": "CET/CEST",
    r"eastern european summer time": "EEST",
    r"eastern european( time)?": "EET/EEST",
    r"western european summer time": "WEST",
    r"western european( time)?": "WET/WEST",
    r"british summer time": "BST",
    r"(uk|british|gb)( local| clock)? time": "GMT/BST",
    r"gmt standard time": "GMT/BST",  # as Windows calls Britain's clock
    r"(w\. europe|romance) standard time|ce\(s\)t|me\(s\)z": "CET/CEST",
    r"irish( local)? time": "GMT/IST",
    r"nem time": "UTC+10",
    r"greenwich mean time|(coordinated )?universal time": "UTC",
    r"australian (e|c|w)(?:astern|entral|estern) (s|d)(?:tandard|aylight) time": r"A\1\2T",
    r"australian eastern time": "AEST/AEDT",
    r"(e|c|m|p)(?:astern|entral|ountain|acific) ([sdp])(?:tandard|aylight|revailing)( time)?": (
        r"\1\2T"
    ),
    r"(e|c|m|p)(?:astern|entral|ountain|acific)(?: time|(?=\))|$)": r"\1PT",
}
_OFFSET = r"([+-]) ?(\d\d?)(?::?([0-5]\d))?(?![\d.,])"
_KEY = r"\b(?:Africa|America|Asia|Atlantic|Australia|Canada|Etc|Europe|Pacific|US)/[\w/+-]+"
_ANNOUNCED = re.compile(r"(?i)\b(?:\w+_)?(?:time[ _]?zone|zeitzone|tz)(?: is)?[ :=]+([^;,\n]+)")
_TIMES_IN = re.compile(
    r"(?i)\b(?:times?|timestamps?|hours|zeiten)(?: (?:are|is|sind|all|given|shown|\w+ed))* in "
    r"([^;,.\n]+)"
)
_LONGEST_LINE, _MOST_LINES = 300, 100  # of a title: what lies past them is not searched
_STAMP_OF_THE_EXPORT = re.compile(
    r"(?i)(export|creat|generated|download|updat|publish|retriev|erstellt|as of|stand\b)"
    r"[^\n]{0,20}?\d{4}[^\n]{0,12}?\d:\d\d[\d:.]*( ?[AP]M)? ?\(?[\w/+:-]*"
)


def fixed(hours: float) -> tzinfo:
    return timezone(timedelta(hours=hours)) if hours else UTC


def named(clock: str | tzinfo) -> Zone:
    return Zone(str(clock), (ZoneInfo(clock) if isinstance(clock, str) else clock,))


def zone_in(text: str, source: Source) -> Zone | None:
    """None if the text names no zone. A zone without clocks is unknown, or could be several."""
    text = text.replace("\u2212", "-")
    if source == "title":
        title = "\n".join(line[:_LONGEST_LINE] for line in text.split("\n")[:_MOST_LINES])
        return _zone_in_title(_STAMP_OF_THE_EXPORT.sub("", title))
    text = text[:_LONGEST_LINE]
    for word, sign in (("plus", "+"), ("minus", "-")):
        text = re.sub(rf"(?i)(utc|gmt)[ _]?{word}[ _]?(?=\d)", rf"\1{sign}", text)
    if source == "cells":
        text = re.sub(r"^\(?(Z|0)\b", "UTC", text, flags=re.IGNORECASE)
        if offset := re.match(rf"(?i)(?!- )\(?(?:UTC|GMT)? ?{_OFFSET}\)?($| ?[\[(])", text):
            return _offset_zone(*offset.groups()[:3])
    text = _abbreviated(text)
    found = [word.upper() for word in tokens(text)]
    names = [
        name
        for name in found
        if name in _ABBREVIATIONS
        and (name not in _ALSO_WORDS or name == found[-1] or re.search(rf"[(\[]{name}\b", text))
    ]
    if zone := _zone_of_a_place(text, found) or _zone_of(text, names):
        return zone
    if source == "cells":
        return None if set(found) <= {"LOCAL", "TIME", "LT"} and found else Zone(text, ())
    if offset := re.search(rf"[(\[ ]{_OFFSET}[)\]]?$", text):
        return _offset_zone(*offset.groups())
    if found[1:] and found[-1] == "Z":
        return named(UTC)
    return _unknown_zone(text)


def is_plainly_a_zone(cell: str) -> bool:
    """Whether a cell names a zone, and could not as well name a region."""
    is_offset = re.fullmatch(r"(UTC|GMT)? ?[+-]\d\d?(:\d\d)?", cell)
    return bool(is_offset or re.fullmatch(_KEY, cell)) or all(
        name in _ABBREVIATIONS - _ALSO_WORDS for name in cell.split("/")
    )


def _abbreviated(text: str, in_prose: bool = False) -> str:
    """In prose, Central Europe is only a place."""
    for pattern, short in _LONG_NAMES.items():
        found = re.search(rf"(?i)(?<![^\W_])(?<!US/)(?<!Canada/)(?:{pattern})", text)
        if found and (not in_prose or re.search("(?i)t$|time$", found[0])):
            text = text.replace(found[0], found.expand(short).upper())
    return text


def _zone_in_title(title: str) -> Zone | None:
    """Prose has words that look like zones, so those count only where it speaks of time."""
    if announced := _ANNOUNCED.search(title):
        return zone_in(announced[1].strip(), "cells")
    for phrase in _TIMES_IN.findall(title):
        zone = zone_in(f"({phrase.strip()})", "header")
        if zone and (zone.clocks or re.search(r"T$|[Tt]ime$|/", zone.name)):
            return zone
    text = _abbreviated(title, in_prose=True)
    names = [
        name.upper()
        for name in re.findall(r"\b(?:[A-Z]{3,4}|utc)\b(?!-[^\W\d]+[a-z])", text)
        if name.upper() in _ABBREVIATIONS - _ALSO_WORDS or f"WET/{name}" in text
    ]
    names += ["WET"] if "WEST" in names else []
    if zone := _zone_of_a_place(text, []) or _zone_of(text, names):
        return zone
    unknown = re.search(r"\(([A-Z]{2,3}T)\)|\w+ (?:Standard|Daylight) Time", text)
    return Zone(unknown[1] or unknown[0], ()) if unknown and unknown[1] not in _NO_ZONES else None


@cache
def _keys() -> dict[str, str]:
    """The tz database's zones, by their names and by their cities, in upper case."""
    keys = sorted(key for key in available_timezones() if re.match(_KEY, key))
    cities = {key.rpartition("/")[2]: key for key in keys if re.match("Eu|Am|As|Af", key)}
    return {
        name.upper(): key for name, key in (cities | dict(zip(keys, keys, strict=True))).items()
    }


def _zone_of_a_place(text: str, found: list[str]) -> Zone | None:
    if key := re.search(_KEY, text.replace("_Europe", " Europe"), re.IGNORECASE):
        known = _keys().get(key[0].upper())
        return named(known) if known else Zone(key[0], ())
    rest = [w for w in found if w not in _ABBREVIATIONS and not is_time_word(w.lower())]
    for name in (*map("_".join, zip(rest, rest[1:], strict=False)), *rest):  # noqa: RUF007
        if name.isascii() and len(name) > 3 and name in _keys():
            return named(_keys()[name])
    return None


def _offset_zone(sign: str, hours: str, minutes: str | None) -> Zone:
    offset_h = int(f"{sign}1") * (int(hours) + int(minutes or 0) / 60)
    if abs(offset_h) > 14:
        return Zone(f"{sign}{hours}:{minutes or '00'}", ())
    return named(fixed(offset_h))


def _zone_of(text: str, names: Collection[str]) -> Zone | None:
    """From abbreviations, and offsets such as UTC+1."""
    offsets = set(re.findall(rf"(?i)(?:utc|gmt) ?{_OFFSET}", text))
    own = set(names) - ({"UTC", "GMT"} if offsets else set())
    if len(own) > 1 and (family := family_of(own)):
        return family
    if len(own) == 1 and len(offsets) != 1:
        return _abbreviation(own.pop())
    several_offsets = re.search(r"\d ?/ ?[+-]\d|(?i:utc|gmt) ?[+-] ?\d+[.,]\d", text)
    if len(offsets) == 1 and len(own) <= 1 and not several_offsets:
        return _offset_zone(*offsets.pop())
    return Zone(" ".join(text.split())[:60], ()) if own or offsets else None


def family_of(names: Collection[str]) -> Zone | None:
    """The changing clock that goes by all these abbreviations."""
    for family, members in zip(_FAMILIES, _MEMBERS, strict=True):
        if set(names) <= members:
            return Zone(family.name, (ZoneInfo(family.key),))
    return None


def _abbreviation(name: str) -> Zone:
    if name in _FIXED_H:
        return Zone(
            "GMT" if name == "GMT" else str(fixed(_FIXED_H[name])), (fixed(_FIXED_H[name]),)
        )
    family = next(f for f, members in zip(_FAMILIES, _MEMBERS, strict=True) if name in members)
    changing = ZoneInfo(family.key)
    if name in family.all_year.split():
        return Zone(family.name, (changing,))
    return Zone(name, (fixed(family.winter_h + (name in family.summer.split())), changing))


def _unknown_zone(header: str) -> Zone | None:
    """What has the look of a zone's name, in a header of times."""
    phrase = re.search(
        r"(?i)\w+ (standard|daylight|summer|winter) time|(?<=[(\[])\w+ time(?=[)\]])|"
        r"(normal|winter|sommer)zeit|(?<=time zone)\W+\w+",
        header,
    )
    if phrase and ("market" in tokens(phrase[0]) or not all(map(is_time_word, tokens(phrase[0])))):
        return Zone(phrase[0].strip(" :="), ())
    elsewhere = r"(?i)(?<=[(\[])(\w+ (tid|aika|tijd|zeit)|(hora|heure|ora|czas) [\w' ]+)(?=[)\]])"
    if (phrase := re.search(elsewhere, header)) and not re.search("(?i)lo[ck]al", phrase[0]):
        return Zone(phrase[0], ())
    in_brackets = r"(?<=[(\[])(?:[A-Z][A-Za-z/_]+|[a-z]{3,4})(?=[)\]])"
    shapes = rf"{in_brackets}|(?<![A-Za-z])[A-Z]{{2,3}}T$|(?<=_)[a-z]{{2}}t$"
    for word in re.findall(shapes, header):
        if not all(map(is_time_word, tokens(word))) and not _is_a_remark(word):
            return Zone(word, ())
    return None


def _is_a_remark(word: str) -> bool:
    return word.upper() in _NO_ZONES or bool(_REMARKS.fullmatch(word))


def settled(zone: Zone, option: str | None, place: str, company: Collection[str] = ()) -> Zone:
    """Let the option say what an unknown or shared name means, or else refuse the name.

    `company` has the zones that the cells name, if this is one of them: GMT beside IST is Irish.
    """
    if zone.name in _SHARED and not (len(set(company)) > 1 and family_of(company)):
        seasons = [datetime(2025, month, 1, tzinfo=ZoneInfo(option or "UTC")) for month in (1, 7)]
        for season in seasons:
            if option and season.tzname() == zone.name:
                clocks = (timezone(season.utcoffset() or timedelta()), ZoneInfo(option))
                return Zone(zone.name, clocks if company else clocks[::-1])
        if zone.name == "CST" and company:
            log.warning("%s: CST is read as UTC-6. The option timezone can name another", place)
            return zone
        raise InputError(
            f"{place}: several time zones are called '{zone.name}'. Set the option timezone to "
            "the one that is meant, as in Europe/Dublin, Asia/Kolkata or America/Chicago"
        )
    if zone.clocks:
        return zone
    if not option or len(company) > 1:
        advice = "Set the option timezone, as in Europe/Brussels"
        raise InputError(
            f"{place}: '{zone.name}' is no single time zone that is known. "
            f"{'Write a UTC offset, as in +01:00' if len(company) > 1 else advice}"
        )
    log.warning(
        "%s: '%s' is no time zone that is known, and is read as %s", place, zone.name, option
    )
    return named(option)
