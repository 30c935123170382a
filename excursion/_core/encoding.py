"""The encoding of text that comes as bytes: of a table, or of a solver's output."""

import codecs
import re

_MARKS = {  # UTF-32 first: its little-endian mark starts like that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# What Western text never shows when read as Windows-1252: long accented runs and odd signs.
_NOT_WESTERN = re.compile(r"[À-ÿ]{3}|[^\0-\x7fÀ-ÿŒœ€°µ²³±·§£©®‰…–—‘’“”«»\xa0]")
_SAMPLE = 1 << 20  # bytes from which a code page is guessed


def find_encoding(data: bytes) -> tuple[str, bool]:
    """Return the encoding of `data`, and whether it is only a guess."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding, False
    head = data[:_SAMPLE]
    if 4 * head.count(0) > len(head):  # digits in UTF-16 are half zeros
        return ("utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"), False
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for start in range(0, len(data), _SAMPLE):
            decoder.decode(data[start : start + _SAMPLE])
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return _guess_code_page(head), True
    return "utf-8", False


def _guess_code_page(head: bytes) -> str:
    # A header is too little text for statistics, so the commonest code page goes first.
    words = b"\n".join(line for line in head.splitlines() if not line.isascii())
    if not _NOT_WESTERN.search(words.decode("cp1252", "replace")):
        return "cp1252"
    import charset_normalizer

    # Only code pages that leave digits and separators as they are.
    usual = ["cp1250", "cp1251", "cp1252", "cp1253", "cp1254", "cp850", "mac_roman"]
    usual += ["cp932", "cp949", "cp950", "gb18030"]
    best = charset_normalizer.from_bytes(words, cp_isolation=usual).best()
    return best.encoding if best else "latin-1"
