"""The command `schema`."""

from .shared.common import print_json


def schema() -> None:
    """Print the JSON Schema of the rig file, for an editor."""
    from ..rig.json_schema import rig_schema

    print_json(rig_schema())
