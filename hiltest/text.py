"""Users' text files, however an editor, a spreadsheet or a relay saved them."""

import codecs
import re
import stat
from pathlib import Path

from .errors import InputError

# UTF-32 first: its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_WESTERN = set("àáâãäåæçèéêëíìîïñóòôõöøúùûüßœÀÁÂÃÄÅÇÉÈÊÍÑÓÔÕÖØÚÜµ°²³±§ºª€×–—\u2018\u2019“”…\xa0")
_CYRILLIC_WORD = re.compile("[\u0410-\u042f\u0401]+|[\u0410-\u042f\u0401]?[\u0430-\u044f\u0451]+")
_STRAY = re.compile("[\udc80-\udcff]")
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x19\x1c-\x1f]")


def file_size(path: Path, limit: int | None = None) -> int:
    """The size of a file that exists, is no folder or device, and is within `limit` bytes."""
    try:
        status = path.stat()
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', error)}") from None
    if stat.S_ISDIR(status.st_mode):
        raise InputError(f"{path} is a folder; name a file")
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f"{path} is not an ordinary file")
    if limit is not None and status.st_size > limit:
        raise InputError(
            f"{path} is too large: {status.st_size / 1e6:.1f} MB, "
            f"and the limit for this kind of file is {limit / 1e6:g} MB"
        )
    return status.st_size


def read_bytes(path: Path, limit: int) -> bytes:
    """A whole file, or an InputError that says why not."""
    file_size(path, limit)
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def decode(data: bytes, source: object, encoding: str | None = None) -> tuple[str, str]:
    """The text, with LF line ends and no padding, and the name of its encoding.

    A byte-order mark wins, then `encoding`, then UTF-8, then the likeliest code page.
    """
    name = _unicode_form(data) or encoding or _code_page(data)
    try:
        text = _mostly_utf8(data) if name == "utf-8" and not encoding else data.decode(name)
    except LookupError:
        raise InputError(f"unknown encoding {name!r}; try cp1252, cp1251, cp866 or gbk") from None
    except UnicodeError:
        raise InputError(f"{source} is not {name} text") from None
    text = text.rstrip("\x1a\x00").lstrip("\ufeff")
    if _CONTROL.search(text.rstrip("\x1a\x00 \r\n")[:4096]):
        raise InputError(f"{source} is not a text file")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text, name


def shorten(text: str, most: int = 60) -> str:
    """A piece of a user's file, quoted for a one-line message."""
    return repr(text if len(text) <= most else text[:most] + "...")


def _unicode_form(data: bytes) -> str | None:
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    head = data[:200]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) // 4 and min(even, odd) <= len(head) // 50:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _mostly_utf8(data: bytes) -> str:
    """An old editor, or a name cut short, leaves stray bytes in UTF-8."""
    text = data.decode("utf-8", "surrogateescape")
    return _STRAY.sub(lambda m: bytes([ord(m[0]) & 0xFF]).decode("cp1252", "replace"), text)


def _code_page(data: bytes) -> str:
    if data.isascii():
        return "ascii"
    head = data[:200_000].decode("utf-8", "surrogateescape")
    if len(re.findall("[^\x00-\x7f]", head)) >= 3 * len(_STRAY.findall(head)) > 0:
        return "utf-8"
    # General detectors take a lone "µ" or "ü" for Chinese or Czech, and that is the usual case.
    words = re.findall(rb"[\x80-\xff]+", data[:200_000])
    scores = {
        "utf-8": float("inf"),
        "cp1252": sum(_western(word) for word in words),
        "cp1251": sum(_cyrillic(word.decode("cp1251", "replace")) for word in words),
        "cp866": sum(_cyrillic(word.decode("cp866")) for word in words),
        "gbk": sum(_chinese(word) for word in words),
    }
    # Russian for A and V, alone in a field, would be two accented capitals that mean nothing.
    scores["cp1251"] += len(
        re.findall(rb"[,(\[] *[\xea\xec]?[\xc0\xc2] *(?=[,)\]/])", data[:200_000])
    )
    for name in sorted(scores, key=lambda name: -scores[name]):
        try:
            data.decode(name)
        except UnicodeDecodeError:
            continue
        return name
    return "latin-1"


def _western(word: bytes) -> float:
    """Accented letters and signs come in ones and twos."""
    text = word.decode("cp1252", "replace")
    return len(word) if len(word) <= 2 and set(text) <= _WESTERN else 0


def _cyrillic(word: str) -> float:
    return len(word) - 0.25 if _CYRILLIC_WORD.fullmatch(word) else 0


def _chinese(word: bytes) -> float:
    """Everyday characters and punctuation have first bytes A1 to A3 and B0 to D7."""
    if len(word) % 2:
        return 0
    pairs = zip(word[::2], word[1::2], strict=True)
    return sum(1.7 for a, b in pairs if b > 0xA0 and (0xB0 <= a <= 0xD7 or 0xA1 <= a <= 0xA3))
