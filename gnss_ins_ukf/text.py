"""Text however it was saved: any byte-order mark, UTF-16 or a Windows code page, any line end."""

import codecs

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def wide_encoding(head: bytes) -> str | None:
    """Name the UTF-16 or UTF-32 encoding that a file starts in; None if ASCII stays ASCII."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0:512:2], head[1:512:2]
    for low, high, encoding in ((even, odd, "utf-16-le"), (odd, even, "utf-16-be")):
        if len(high) >= 2 and high.count(0) > 0.8 * len(high) and 0 not in low:
            return encoding
    return None


def decode_bytes(data: bytes) -> str:
    """Decode UTF-8, else Windows-1252. Only names, units and comments can differ between them."""
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def decode_text(data: bytes) -> str:
    """Decode a whole file, with newlines as line ends and no byte-order mark."""
    encoding = wide_encoding(data)
    if encoding:
        text = data.decode(encoding, errors="replace")
    else:
        text = decode_bytes(data.removeprefix(codecs.BOM_UTF8))
    return text.lstrip("\ufeff").rstrip("\x1a\0").replace("\r\n", "\n").replace("\r", "\n")
