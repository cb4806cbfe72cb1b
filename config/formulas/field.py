"""A formula as a key of the rig file."""

from typing import Annotated, Any

from pydantic import BeforeValidator

from ..errors import InputError, Key
from .parsing import parse


def readable(given: Any, key: Key = ()) -> str:
    """Return the text of a formula or a number. Raises ValueError, as a validator does."""
    try:
        if isinstance(given, bool) or not isinstance(given, str | int | float):
            raise InputError(f"{given!r:.80} does not fit here", "Write a formula in quotes.")
        parse(str(given))
    except InputError as error:
        raise ValueError(InputError(error.problem, error.remedy, key)) from None
    return str(given)


Formula = Annotated[
    str, BeforeValidator(lambda given: readable(given), json_schema_input_type=str | float)
]
