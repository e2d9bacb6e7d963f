"""The options that `solve` and `replay` share."""

from pathlib import Path
from typing import Annotated

import typer

Out = Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder for the results.")]
Config = Annotated[
    Path | None, typer.Option("--config", metavar="YAML", help="The node's own parameter file.")
]
Assignments = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="Override one setting. Repeatable."),
]
