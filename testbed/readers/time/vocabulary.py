"""What a column's name says about time, however it is cased, joined or translated."""

import re
import unicodedata
from functools import lru_cache
from typing import Literal

Side = Literal["start", "end"]

# Each meaning's words, without accents, in the languages of Europe's operators.
_SPELLINGS = {
    "start": "start starts starting begin begins beginning from since von ab beginn anfang debut "
    "inicio desde inizio dalle van vanaf fra fran alku alkaa alkaen aloitus od poczatek zacatek",
    "end": "end ends ending ended to until till thru through bis ende fin final fim hasta fine "
    "alle tot eind einde til slut slutt loppu paattyy lopetus koniec konec stop finish",
    "date": "date dt datum fecha data dato paivamaara pvm",
    "time": "time times timestamp stamp ts mtu zeit uhrzeit zeitpunkt zeitstempel zeitraum tijd "
    "tijdstip tid tidpunkt tidspunkt aika czas cas tiempo tempo temps horodate horodatage",
    "year": "year yr yyyy jahr annee an ano anno jaar ar vuosi rok",
    "month": "month mo mon monat mois mes mese maand maned manad kuukausi miesiac",
    "day": "day dy dd tag jour dia giorno dag paiva dzien doba",
    "hour": "hour hours hr hh stunde heure heures hora horas ora ore uur timme tunti godzina "
    "godz hodina",
    "minute": "minute minutes min minuto minuut",
    "period": "period periods periode periodo interval intervall intervalle intervalo intervallo "
    "slot sp isp ptu pte okres",
    "quarter": "quarter qh viertelstunde kwartier",
    "settlement": "settlement sett",
    "issued": "issue issued publish published publication created creation updated update "
    "modified revision version run exported changed lastchanged lastupdate lastupdated retrieved "
    "downloaded ingested inserted erstellt aktualisiert veroffentlicht",
    "zone": "zone tz offset",
    "repeat": "dst repeated",
    "": "delivery trading trade operating oper opr market mkt local valid target number num no "
    "of the on at de di flag half index id and und et en y e in",
}
_MEANINGS = {word: meaning for meaning, text in _SPELLINGS.items() for word in text.split()}
_SHORTHAND = {"he": ["hour", "end"], "hb": ["hour", "start"]}
# These are also articles and country codes, so they count only as a whole name.
_ALONE: dict[str, Side] = {
    **dict.fromkeys(("de", "du", "da", "das", "dal"), "start"),
    **dict.fromkeys(("a", "au", "al", "as", "ate", "do"), "end"),
}
_JOINED_ZONES = re.findall(
    r"\w+", "utc gmt bst cet cest eet eest est edt ept cst cdt cpt mst mdt mpt pst pdt ppt aest dk"
)
_PIECES = sorted(
    {*(word for word in _MEANINGS if len(word) > 2), "to", "dt", "hr", "no", *_JOINED_ZONES},
    key=lambda word: (-len(word), word),
)
_LONGEST_NAME = 200


@lru_cache(maxsize=4096)
def tokens(name: str) -> tuple[str, ...]:
    """The words of a name in lower case: `INTERVALSTARTTIME_GMT` has four."""
    letters = unicodedata.normalize("NFKD", name[:_LONGEST_NAME])
    plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", plain)
    found = re.findall(r"[^\W\d_]+|\d+", spaced.casefold())
    return tuple(piece for word in found for piece in _pieces(word) or (word,))


@lru_cache(maxsize=4096)
def _pieces(word: str) -> tuple[str, ...] | None:
    """The known words that were run together, if they make up all of this one."""
    if word in _MEANINGS or word in _JOINED_ZONES:
        return (word,)
    for piece in _PIECES:
        if word.startswith(piece) and (rest := _pieces(word[len(piece) :])):
            return (piece, *rest)
    return None


def is_time_word(word: str) -> bool:
    return word in _SHORTHAND or bool(_pieces(word))


def meanings(name: str) -> set[str]:
    """Keys of `_SPELLINGS`, and "other" for any word that says nothing about time."""
    text = re.sub(r"\bday ahead\b|\bto (?=utc|gmt|ces?t|local)", "other ", " ".join(tokens(name)))
    if text in _ALONE:
        return {_ALONE[text]}
    found = {
        meaning
        for word in text.split()
        if not word.isdigit() and word not in _JOINED_ZONES
        for meaning in _SHORTHAND.get(word) or [_MEANINGS.get(word, "other")]
    }
    if "other" in found and (remarked := re.fullmatch(r"([^(\[]+)[(\[].*[)\]]", name)):
        found = found - {"other"} | meanings(remarked[1])  # a remark in brackets may say anything
    return found - {""}


def is_local(name: str) -> bool:
    return bool(re.search("(?i)lo[ck]al|ortszeit", name))


def side(name: str) -> Side | None:
    """Which end of its step a column gives. "From - To" gives the start, since that comes first."""
    said = meanings(name)
    return "start" if "start" in said else "end" if "end" in said else None
