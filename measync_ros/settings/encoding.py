"""Telling how a text file is encoded."""

import codecs


def encoding_of(start: bytes) -> str:
    """By its first four bytes.

    Decode with `errors="replace"`: what is not UTF-8 is then a legacy code page in a comment,
    or fails later as a name or a number.
    """
    if start[:4] in (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE):
        return "utf-32"
    if start[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
        return "utf-16"
    zeros = tuple(byte == 0 for byte in start[:4])  # without a mark, ASCII shows UTF-16 by these
    unmarked: dict[tuple[bool, ...], str] = {
        (False, True) * 2: "utf-16-le",
        (True, False) * 2: "utf-16-be",
    }
    return unmarked.get(zeros, "utf-8-sig")
