"""From a file's bytes to UTF-8."""

import codecs
import re
import unicodedata

from rsc import _frontend
from rsc._validation import listing
from rsc.files.table.options import Options, remedy

_MARKS = {  # the longer first, since one begins with another
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
# What Windows, DOS and the old Mac OS call plain text, the commonest first.
_LEGACY = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp1258", "cp874"),
    *("cp932", "gb18030", "cp949", "cp950", "mac_roman", "cp850", "cp866"),
)
_FOREIGN = re.compile(rb"[^,;\t\r\n\"]{0,40}[\x80-\xff][^,;\t\r\n\"]{0,200}")
_SAMPLE = 2**16  # bytes


def decode(data: bytes, name: str, options: Options) -> tuple[bytes, str]:
    """Return the text as UTF-8, and the encoding in which more could be added to the file."""
    mark = next((mark for mark in _MARKS if data.startswith(mark)), b"")
    data, encoding = data[len(mark) :], _MARKS.get(mark) or options.encoding or _wide(data[:_SAMPLE])
    if encoding in (None, "utf-8"):
        try:
            if not data.isascii():
                data.decode()
            return data, "utf-8"
        except UnicodeDecodeError:
            encoding = encoding or _legacy(data, name, options)
    assert encoding is not None
    try:
        return data.decode(encoding).encode(), encoding
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise ValueError(
            f"line {line} of {name} is not text in {encoding}. Save the file as UTF-8, or name its encoding "
            f"with {remedy(encoding=...)}"
        ) from None


def _wide(start: bytes) -> str | None:
    """Recognize UTF-16 without its mark: the separators and digits have a zero in every other byte."""
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 8 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _legacy(data: bytes, name: str, options: Options) -> str:
    """Choose a code page. No file says which it has, so only labels that are known can prove one."""
    known = [unicodedata.normalize("NFC", text) for text in options.known_text() if not text.isascii()][:200]
    first = re.search(rb"[\x80-\xff]", data)
    start = max(first.start() - 40, 0) if first else 0
    sample = b"\n".join(dict.fromkeys(_FOREIGN.findall(data[start : start + _SAMPLE])))

    def hits(encoding: str) -> int:
        text = sample.decode(encoding, "replace").casefold()
        return sum(label.casefold() in text for label in known)

    if known and hits(best := max(_LEGACY, key=hits)):
        return best
    if _looks_western(sample.decode("cp1252", "replace")):
        encoding = "cp1252"
    else:
        from charset_normalizer import from_bytes

        guess = from_bytes(sample, cp_isolation=list(_LEGACY)).best()
        encoding = guess.encoding if guess else "latin-1"
    if options.guesses:
        words = [word for word in sample.decode(encoding, "replace").split("\n") if not word.isascii()]
        _frontend.warn(
            f"{name} is not UTF-8, and is read as {encoding}, which gives {listing(words, 3)}. To confirm "
            f"that or name another encoding, use {remedy(encoding=encoding)}"
        )
    return encoding


def _looks_western(text: str) -> bool:
    """Whether accents stand alone among plain letters. A statistical guess needs more text than a label."""
    odd = r"\ufffd|[^\x00-\x7f]{3}|[A-Za-z][^\x00-\x7fÀ-ÿŒœŠšŽž’–—\xa0°²³®™·]+[A-Za-z]"
    odd += r"|[a-z][À-ÞŒŠŽŸ]|[£¥³¹¯][a-zà-ÿ]"
    return not re.search(odd, text) and sum(not c.isascii() for c in text) < max(len(text) / 2, 2)
