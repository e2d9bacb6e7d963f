"""`measync compare`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated
from xml.etree import ElementTree

import typer

from measync_ros.cli.console import say
from measync_ros.errors import InputError, MeasyncError

if TYPE_CHECKING:
    from measync_ros.report.comparison import Check

_SHOWN, _FILED = 3, 100  # differences of one check: on the terminal, and in the JUnit file


def compare(
    expected: Annotated[
        Path, typer.Argument(metavar="EXPECTED", help="The results of a good run.")
    ],
    got: Annotated[Path, typer.Argument(metavar="GOT", help="The results to test.")],
    max_position: Annotated[
        float, typer.Option(min=0, metavar="M", help="How far any frame may be off.")
    ] = 0.1,
    max_angle: Annotated[
        float, typer.Option(min=0, metavar="DEGREES", help="How far any frame may be turned.")
    ] = 2.0,
    max_cloud: Annotated[
        float,
        typer.Option(
            min=0,
            metavar="SHARE",
            help="A cloud's transport distance, as a share of its spread. "
            "--max-position is always allowed.",
        ),
    ] = 0.5,
    max_probability: Annotated[
        float,
        typer.Option(min=0, metavar="P", help="How much a verdict or a pruned weight may change."),
    ] = 0.1,
    max_missing: Annotated[
        float,
        typer.Option(min=0, metavar="SHARE", help="Of frames or edges that only one run may have."),
    ] = 0.0,
    junit: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write the checks as JUnit XML.")
    ] = None,
) -> None:
    """Compare two folders of results, and exit with 1 if they differ beyond the limits."""
    from measync_ros.io.atomic import write_files
    from measync_ros.io.result_folders import read_results
    from measync_ros.report import comparison

    limits = comparison.Limits(max_position, max_angle, max_cloud, max_probability, max_missing)
    if unsound := [name for name, limit in vars(limits).items() if not limit >= 0]:
        raise InputError(f"--max-{unsound[0]} is not a number")
    checks = comparison.compare(read_results(expected), read_results(got), limits)
    for check in checks:
        say(f"{check.name}: {_outcome(check)}")
        for difference in check.differences[:_SHOWN]:
            say(f"  {difference}")
    if junit:
        write_files({junit: _junit(checks)})
    if failed := [check.name for check in checks if check.differences]:
        raise MeasyncError(f"{got} differs from {expected} in its {', '.join(failed)}")


def _outcome(check: Check) -> str:
    count = len(check.differences)
    found = f"FAILED with {count} difference{'s' * (count > 1)}" if count else "ok"
    return f"{found}, {check.compared} compared"


def _junit(checks: list[Check]) -> bytes:
    failures = sum(bool(check.differences) for check in checks)
    counts = {"tests": str(len(checks)), "failures": str(failures), "errors": "0"}
    root = ElementTree.Element("testsuites", counts)
    suite = ElementTree.SubElement(root, "testsuite", counts, name="measync compare")
    for check in checks:
        case = ElementTree.SubElement(suite, "testcase", classname="measync", name=check.name)
        if check.differences:
            failure = ElementTree.SubElement(case, "failure", message=check.differences[0])
            failure.text = "\n".join([_outcome(check), *check.differences[:_FILED]])
    return bytes(ElementTree.tostring(root, "utf-8", xml_declaration=True))
