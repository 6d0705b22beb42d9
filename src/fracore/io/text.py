"""Text files, in the encodings that editors, instruments and spreadsheets use."""

import codecs
from pathlib import Path

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LINE_ENDS = ("\r\r\n", "\r\n", "\r", "\x85", "\u2028", "\u2029")
_CHUNK = 1 << 24


def read_text(path: Path, most: int) -> str:
    """Read and decode a file of at most `most` bytes."""
    data = bytearray()
    with path.open("rb") as file:
        # A pipe or a device does not know its size.
        size = path.stat().st_size
        while size <= most and (chunk := file.read(_CHUNK)):
            data += chunk
            size = max(size, len(data))
    if size > most:
        raise ValueError(f"it is larger than the limit of {most / 2**20:,.0f} MiB")
    return decode(bytes(data))


def decode(data: bytes) -> str:
    """Decode UTF-8, UTF-16 or Windows-1252, with or without a byte-order mark."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    even, odd = data[0:4096:2].count(0), data[1:4096:2].count(0)
    if encoding is None and abs(even - odd) > min(len(data), 4096) / 8:
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    if encoding is None:
        data = data.removeprefix(codecs.BOM_UTF8)
    for name in (encoding,) if encoding else ("utf-8", "cp1252", "latin-1"):
        try:
            text = data.decode(name).rstrip("\0")
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text
    raise ValueError("it is not text, or is damaged; save it as plain text in UTF-8")


def plain_lines(text: str) -> str:
    """End every line with a line feed, and drop byte-order and end-of-file marks."""
    for end in _LINE_ENDS:
        if end[0] in text:
            text = text.replace(end, "\n")
    return text.replace("\ufeff", "").rstrip("\x1a")
