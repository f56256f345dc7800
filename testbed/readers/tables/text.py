"""The one place where a user's bytes become text."""

import codecs
import gzip
import io
import re
import unicodedata
import zlib
from pathlib import Path

from charset_normalizer import from_bytes

from testbed.exceptions import InputError
from testbed.files import HeldTable
from testbed.logs import logger

log = logger(__name__)

LARGEST_FILE_MB = 200
LARGEST_TABLE_MB = 20  # of a table that is no series

# UTF-32 first: its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SAMPLE_BYTES = 4096
_GZIP = b"\x1f\x8b"


def read_bytes(path: Path, most_mb: int = LARGEST_FILE_MB) -> bytes:
    limit = most_mb * 2**20
    if isinstance(path, HeldTable):
        if len(path.data) > limit:
            raise InputError(f"{path} is larger than the limit of {most_mb} MB")
        return path.data
    if path.is_dir():
        raise InputError(f"{path} is a folder, not a file")
    try:
        too_large = path.stat().st_size > limit
        with path.open("rb") as file:
            data = b"" if too_large else file.read(limit + 1)  # a pipe has no size to ask for
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from None
    if data.startswith(_GZIP) and len(data) <= limit:
        try:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(limit + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{path} is a damaged gzip file ({error})") from None
    if too_large or len(data) > limit:
        raise InputError(f"{path} is larger than the limit of {most_mb} MB")
    return data


def read_text(path: Path, most_mb: int = LARGEST_FILE_MB) -> str:
    return decode(read_bytes(path, most_mb), path)


def decode(data: bytes, path: Path) -> str:
    """Decode any common encoding, and make every line end a line feed."""
    encoding = _encoding(data, path)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is cut off or not {encoding} at byte {error.start}") from None
    text = re.sub("\r+\n|\r", "\n", text).lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{path} is not a text file")
    if not text.strip():
        raise InputError(f"{path} is empty")
    return unicodedata.normalize("NFC", text)


def _encoding(data: bytes, path: Path) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    sample = data[:_SAMPLE_BYTES]
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if sample[offset::2].count(0) > 0.4 * len(sample):
            return encoding
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        lenient = data.decode("utf-8", errors="replace")
        faults = lenient.count("\ufffd")
        if len(re.findall(r"[^\x00-\x7f]", lenient)) - faults <= faults:
            return _code_page(data, path)  # otherwise it is UTF-8 with a fault, and fails as that
    return "utf-8"


def _code_page(data: bytes, path: Path) -> str:
    """Nothing in a file marks a legacy code page, so say which was taken."""
    lines = list(dict.fromkeys(re.findall(rb"[^\n]*[\x80-\xff][^\n]*", data[: 2**20])))
    guesses = from_bytes(b"\n".join(lines[:200]) or data)
    best = guesses.best()
    if best is None or b"\0" in data:
        raise InputError(
            f"{path} is not a text file in an encoding that is known. Save it as UTF-8"
        )
    # A few accented letters fit many code pages equally. Among those, Western is the commonest.
    lone_letters = not re.search(rb"[\x80-\xff]{3}", data)
    western = lone_letters and not re.search(rb"[\x81\x8d\x8f\x90\x9d]", data)
    encoding = "cp1252" if western else best.encoding
    log.warning("%s is not UTF-8 and was read as %s. Check any accented names", path, encoding)
    return encoding


def printable(text: str) -> str:
    """With a space for each line end or control character."""
    return "".join(letter if letter.isprintable() else " " for letter in text)
