"""The base of every table in a rig file, and its field types."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from .durations import to_seconds
from .errors import InputError, unknown


def _ordered(ends: tuple[float, float]) -> tuple[float, float]:
    if not ends[0] < ends[1]:
        raise ValueError(f"{ends[0]:g} is not below {ends[1]:g}. Write [lowest, highest]")
    return ends


# Strict, so that `safe = true` is not read as 1.
Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
Duration = Annotated[float, BeforeValidator(lambda given: to_seconds(given))]
PositiveDuration = Annotated[Duration, Field(gt=0)]
Interval = Annotated[tuple[Number, Number], AfterValidator(_ordered)]
Coefficients = Annotated[list[Number], Field(min_length=1)]


class Settings(BaseModel):
    """A table of a rig file. It is immutable, and an unknown key is an error.

    A validator reports a problem as `ValueError("The problem. The remedy")`.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)
    keys_read_elsewhere: ClassVar[tuple[str, ...]] = ()  # so that a misspelling suggests them

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        if isinstance(given, Mapping):
            known = [field.alias or name for name, field in cls.model_fields.items()]
            known += cls.keys_read_elsewhere
            for key in given:
                if key not in known:
                    raise ValueError(unknown("key", key, known, (key,)))
        return given

    @classmethod
    def parse(cls, table: object) -> Self:
        """Validate a table. Raises InputError for its first problem."""
        try:
            return cls.model_validate(table)
        except ValidationError as error:
            raise _explain(error.errors()[0]) from None


def refuse(key: str, problem: str, remedy: str) -> ValueError:
    """Return what a whole-table validator raises to blame one of its keys."""
    return ValueError(InputError(problem, remedy, (key,)))


_EXPECTED = {
    "float_type": "a number, without quotes",
    "finite_number": "a finite number",
    "int_type": "a whole number",
    "string_type": "text in quotes",
    "bool_type": "true or false",
    "list_type": "a list in square brackets",
    "tuple_type": "a list in square brackets",
    "dict_type": "a table of keys and values",
    "model_type": "a table of keys and values",
}


def _explain(detail: Mapping[str, Any]) -> InputError:
    key = tuple(detail["loc"])
    if detail["type"] == "missing":
        if isinstance(key[-1], int):
            return InputError("the list is too short", "Add the missing value.", key[:-1])
        return InputError("this key is required", f"Add `{key[-1]} = ...`.", key)
    if detail["type"] == "too_long":
        remedy = f"Give at most {detail['ctx']['max_length']} values."
        return InputError(f"{detail['input']!r:.80} is too long", remedy, key)
    if detail["type"] == "value_error":
        cause = detail["ctx"]["error"].args[0]
        if isinstance(cause, InputError):
            return InputError(cause.problem, cause.remedy, key + cause.key)
        problem, _, remedy = str(cause).rpartition(". ")
        return InputError(problem, f"{remedy}.", key) if problem else InputError(remedy, key=key)
    expected = _EXPECTED.get(detail["type"])
    remedy = f"Write {expected}" if expected else detail["msg"].replace("Input should", "It must")
    return InputError(f"{detail['input']!r:.80} does not fit here", f"{remedy}.", key)
