"""From bytes to text."""

import codecs
import re

from bayeslm.reading.request import Request, option

_BYTE_ORDER_MARKS = {  # the mark of UTF-32 begins with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_LATIN_CODE_PAGES = ["cp1252", "cp1250", "cp1254", "cp1257", "mac_roman", "cp850"]
_OTHER_CODE_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gbk", "cp949", "cp950"]
_SAMPLE_BYTES = 200_000


def decode(content: bytes | str, request: Request) -> str:
    """The text, with line feeds for line ends and no byte-order mark."""
    text = content if isinstance(content, str) else _decode(content, request)
    if len(re.findall(r"[\x01-\x08\x0e-\x19]", text[:2000])) > 8:
        raise ValueError(
            f"{request.source} is not text, nor in another format that bayeslm reads. Save the "
            f"data as CSV, or name its encoding with {option('encoding')}."
        )
    for unwanted in "\ufeff\0\x1a":
        text = text.replace(unwanted, "")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _decode(content: bytes, request: Request) -> str:
    encoding = request.encoding or _unicode_encoding(content)
    try:
        return content.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(
            f"{option('encoding')} must name an encoding, such as cp1252; got {encoding!r}."
        ) from None
    except UnicodeError as error:
        if encoding:
            raise ValueError(
                f"{request.source} is not valid {encoding} ({error}). Name its encoding with "
                f"{option('encoding')}."
            ) from None
    lenient = content.decode("utf-8", "surrogateescape")
    strays = len(re.findall("[\udc80-\udcff]", lenient))
    if content.startswith(codecs.BOM_UTF8) or len(content) - len(lenient) > 2 * strays:
        encoding = "UTF-8 with stray bytes of cp1252"
        text = lenient.translate(
            {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
        )
    else:
        encoding = _code_page(content, request)
        text = content.decode(encoding, "replace")
    request.notice(
        f"Read {request.source} as {encoding}. If names look wrong, use {option('encoding')}."
    )
    return text


def _unicode_encoding(content: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    # Without a mark, digits in UTF-16 still leave every other byte zero.
    head = content[:2000]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _code_page(content: bytes, request: Request) -> str:
    """A guess, which can garble names but not digits: all code pages agree on those."""
    asked = [request.column, request.date_column, *request.where, *request.where.values()]
    if names := [name.casefold() for name in asked if name and not name.isascii()]:
        for page in _LATIN_CODE_PAGES + _OTHER_CODE_PAGES:
            text = content.decode(page, "replace").casefold()
            if all(name in text for name in names):
                return page
    fields = re.split(rb"[,;\t\r\n]", content[:_SAMPLE_BYTES])[:-1]
    words = b" ".join(dict.fromkeys(field for field in fields if not field.isascii()))
    if not re.search(rb"[\x80-\xff]{4}|(?:[\x81-\x9f][\x40-\xfc]){3}", words):
        return "cp1252"  # accents among Latin letters
    from charset_normalizer import from_bytes

    best = from_bytes(words, cp_isolation=_OTHER_CODE_PAGES).best()
    return "cp1252" if best is None else best.encoding
