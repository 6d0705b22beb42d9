"""Text files, in the encodings that editors, instruments and spreadsheets use."""

import codecs
from pathlib import Path

# The mark of UTF-32 LE starts with that of UTF-16 LE, so it comes first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LINE_ENDS = ("\r\r\n", "\r\n", "\r", "\x85", "\u2028", "\u2029")
_CHUNK_BYTES = 2**24
# Without a mark, UTF-16 is known by the zero bytes of its Latin characters, which lie all at even
# or all at odd offsets. In the first bytes, one kind must outnumber the other by this share.
_SAMPLE_BYTES = 4096
_SURPLUS_OF_ZEROS = 1 / 8


def read_text(path: Path, most: int) -> str:
    """Read and decode a file of at most `most` bytes."""
    data = bytearray()
    with path.open("rb") as file:
        # A pipe or a device reports no size, so the bytes are counted as well.
        size = path.stat().st_size
        while size <= most and (chunk := file.read(_CHUNK_BYTES)):
            data += chunk
            size = max(size, len(data))
    if size > most:
        raise ValueError(f"it is larger than the limit of {most / 2**20:,.0f} MiB")
    return decode(bytes(data))


def decode(data: bytes) -> str:
    """Decode UTF-8, UTF-16 or Windows-1252, with or without a byte-order mark."""
    if wide_encoding := _wide_encoding(data):
        encodings = [wide_encoding]
    else:
        encodings = ["utf-8", "cp1252", "latin-1"]
        data = data.removeprefix(codecs.BOM_UTF8)
    for name in encodings:
        try:
            text = data.decode(name).rstrip("\0")
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text
    raise ValueError("it is not text, or is damaged; save it as plain text in UTF-8")


def _wide_encoding(data: bytes) -> str | None:
    """Return the name of the encoding, if it is UTF-16 or UTF-32."""
    for mark, name in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return name
    sample = data[:_SAMPLE_BYTES]
    even_zeros, odd_zeros = sample[0::2].count(0), sample[1::2].count(0)
    if abs(even_zeros - odd_zeros) > _SURPLUS_OF_ZEROS * len(sample):
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    return None


def plain_lines(text: str) -> str:
    """End every line with a line feed, and drop byte-order and end-of-file marks."""
    for end in _LINE_ENDS:
        if end[0] in text:
            text = text.replace(end, "\n")
    return text.replace("\ufeff", "").rstrip("\x1a")
