"""What only shows across the lines of a graph file."""

from collections import Counter

from measync_ros.io.graphs.fields import LineError, quoted, thousands_lookalike, without_comment

_MOST_TAGS_NAMED = 20  # a file that is no graph has a new "tag" on every line


class UnknownTags:
    """Counts of the lines that were skipped, by tag."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._firsts: dict[str, int] = {}

    def note(self, tag: str, line: int) -> None:
        name = f"the unknown tag {quoted(tag)}"
        if name not in self._counts and len(self._counts) >= _MOST_TAGS_NAMED:
            name = "other unknown tags"
        self._counts[name] += 1
        self._firsts.setdefault(name, line)

    def warnings(self) -> list[str]:
        return [
            f"skipped {count} line{'s' * (count != 1)} with {name} "
            f"(first on line {self._firsts[name]})"
            for name, count in self._counts.items()
        ]


class DecimalMarks:
    """Refuses a number such as 2,500 in a file that also has decimal points."""

    def __init__(self) -> None:
        self.point_line = 0
        self._doubtful = ""

    def note(self, text: str, line: int) -> None:
        if not self.point_line and "." in text and "." in without_comment(text):
            self.point_line = line
        if "," in text and not self._doubtful and (number := thousands_lookalike(text)):
            self._doubtful = f"{quoted(number)} on line {line}"
        if self.point_line and self._doubtful:
            raise LineError(
                f"{self._doubtful} has a decimal comma or a thousands separator, but line "
                f"{self.point_line} has decimal points; write all numbers one way, ungrouped"
            )
