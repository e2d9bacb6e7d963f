"""From lines as people and spreadsheets write them to a tag and plain numbers."""

import re

from measync_ros.graph.edges import WORLD

_UNUSUAL = re.compile(r"[#%/,;\"]")
_COMMENT = re.compile(r"#|//|^\s*%")
_COMMA_SEPARATED = re.compile(r"\s*(\"?[A-Za-z][\w:]*\"?\s*)?,")
_LIKE_THOUSANDS = re.compile(r"(?<![\d,.])[1-9]\d{0,2},\d{3}(?![\deE])")
_LOOKALIKES = str.maketrans({"\N{MINUS SIGN}": "-", "\ufeff": " ", "\u200b": " ", ";": " "})
_FRAME_ID = re.compile(r"\+?(\d{1,20})(\.0*)?")
_MOST_QUOTED = 40  # characters of a user's text in a message


class LineError(Exception):
    """What is wrong with the line being read. The reader adds the file and the line number."""


def split(line: str) -> list[str]:
    """The fields of a line, without its comment and with decimal commas as points."""
    if line.isascii() and not _UNUSUAL.search(line):
        return line.split()
    line = without_comment(line.translate(_LOOKALIKES))
    if _COMMA_SEPARATED.match(line):
        parts = line.split('"')  # every other part is quoted, and there a comma is decimal
        parts[::2] = [part.replace(",", " ") for part in parts[::2]]
        line = " ".join(parts)
    return line.replace('"', " ").replace(",", ".").split()


def without_comment(line: str) -> str:
    """The part before any `#` or `//`, and nothing of a line that starts with `%`."""
    return _COMMENT.split(line, maxsplit=1)[0]


def thousands_lookalike(line: str) -> str | None:
    """A field such as 2,500, which is 2.5 only if the file's decimal mark is the comma."""
    if _COMMA_SEPARATED.match(line):
        line = " ".join(line.split('"')[1::2])
    found = _LIKE_THOUSANDS.search(without_comment(line))
    return found[0] if found else None


def whole(field: str, name: str = "frame id") -> int:
    """An integer of up to 64 bits, read without passing through a float."""
    if len(field) < 20 and field.isdecimal():
        return int(field)
    found = _FRAME_ID.fullmatch(field)
    if not found or int(found[1]) > WORLD:
        raise LineError(f"the {name} {quoted(field)} is not an integer from 0 to 2^64 - 1")
    return int(found[1])


def numbers(fields: list[str]) -> list[float]:
    """The fields as floats."""
    try:
        return list(map(float, fields))
    except ValueError:
        culprit = next(field for field in fields if not _is_number(field))
        raise LineError(f"{quoted(culprit)} is not a number") from None


def expect(fields: list[str], count: int) -> None:
    """Refuse a line that has not exactly `count` values after its tag."""
    if len(fields) != count + 1:
        trouble = "is cut short" if len(fields) <= count else "is too long"
        raise LineError(
            f"the line {trouble}: {fields[0]} takes {count} values here, not {len(fields) - 1}"
        )


def whole_at(fields: list[str], position: int, name: str) -> int:
    """An integer that decides how long the rest of the line must be."""
    if position >= len(fields):
        raise LineError(f"the line is cut short: {fields[0]} lacks its {name}")
    return whole(fields[position], name)


def quoted(text: str) -> str:
    """A user's text made safe and short enough for a message."""
    return repr(text[:_MOST_QUOTED]) + "..." * (len(text) > _MOST_QUOTED)


def _is_number(field: str) -> bool:
    try:
        float(field)
    except ValueError:
        return False
    return True
