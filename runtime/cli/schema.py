"""The command `schema`."""

from typing import Annotated

import typer

from .shared.common import print_json


def schema(
    markdown: Annotated[
        bool, typer.Option("--markdown", help="Print the keys for reading instead.")
    ] = False,
) -> None:
    """Print the JSON Schema of the rig file, for an editor."""
    from ..rig.json_schema import rig_schema
    from ..rig.key_reference import key_reference

    if markdown:
        print(key_reference(), end="")
    else:
        print_json(rig_schema())
