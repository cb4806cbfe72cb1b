"""The commands of an instrument that takes a line of text, and answers with one."""

import re
from collections.abc import Hashable, Sequence
from string import Formatter
from typing import Annotated, NamedTuple, Self

from pydantic import AfterValidator, Field, StrictBool, field_validator, model_validator

from ...settings import refuse
from .common import DeviceSettings, Tag

ENCODING = "latin-1"  # each character is one byte

_FORMAT = re.compile(r"[+ ]?0?\d{0,2}(?:d|(?:\.(\d))?([feEgG]))|")
_PLAIN_DECIMALS = 3


class Template(NamedTuple):
    """A `send`: text around at most one number."""

    before: str
    format: str | None  # None if there is no number
    after: str

    @classmethod
    def parse(cls, send: str) -> "Template":
        """Raises ValueError."""
        remedy = "Write the number once, as {value}, {value:.1f} or {value:d}, and a brace as {{"
        texts, formats = [""], list[str]()
        try:
            for text, name, format, conversion in Formatter().parse(send):
                texts[-1] += text
                if name is not None:
                    if (
                        formats
                        or name != "value"
                        or conversion
                        or not _FORMAT.fullmatch(format or "")
                    ):
                        raise ValueError
                    formats.append(format or "")
                    texts.append("")
        except ValueError:
            raise ValueError(
                f"a send can format its one number and nothing else. {remedy}"
            ) from None
        return cls(texts[0], formats[0], texts[1]) if formats else cls(texts[0], None, "")

    @property
    def digits(self) -> tuple[int, bool]:
        """How many digits are sent, and whether they are decimals rather than significant."""
        if not (self.format and (match := _FORMAT.fullmatch(self.format))):
            return _PLAIN_DECIMALS, True
        if not match[2]:
            return 0, True
        return int(match[1] or 6) + (match[2] in "eE"), match[2] == "f"

    def filled(self, number: float) -> str:
        if self.format is None:
            return self.before
        if not self.format:
            text = f"{number:z.{_PLAIN_DECIMALS}f}".rstrip("0").rstrip(".")
        else:
            text = format(round(number) if self.format.endswith("d") else number + 0.0, self.format)
        return self.before + text + self.after


def _sendable(text: str) -> str:
    try:
        text.encode(ENCODING)
    except UnicodeEncodeError as error:
        problem = f"{text[error.start]!r} cannot be sent to an instrument"
        raise ValueError(f"{problem}. Type the command again, in plain characters") from None
    return text


def _command(text: str) -> str:
    if not text or "\r" in text or "\n" in text:
        raise ValueError("a command is one line. Write it without its end, which `line_end` adds")
    return _sendable(text)


def _send(text: str) -> str:
    Template.parse(text)
    return _command(text)


def _ending(text: str) -> str:
    if not text or "\\" in text or any(character.isalnum() for character in text):
        raise ValueError(
            f'{text!r} cannot end a line. Write one such as "\\r\\n", in double quotes'
        )
    return _sendable(text)


def _pattern(text: str) -> str:
    try:
        groups = re.compile(text).groups
    except (re.error, OverflowError, RecursionError) as error:
        raise ValueError(f"this is no regular expression ({error}). Correct it") from None
    if groups > 1:
        raise ValueError("only the number goes in a group. Write (?:...) for the other groups")
    return text


Command = Annotated[str, AfterValidator(_command)]
Ending = Annotated[str, AfterValidator(_ending)]
Pattern = Annotated[str, AfterValidator(_pattern)]


class TextTag(Tag):
    ask: Command | None = Field(
        default=None, description="The command whose reply holds the value."
    )
    reply: Pattern | None = Field(
        default=None,
        description="A regular expression that a good reply matches; its group is the number.",
    )
    send: Annotated[str, AfterValidator(_send)] | None = Field(
        default=None,
        description="The command that sets an output, with {value:.1f} for the number.",
    )
    on: Command | None = Field(default=None, description="The command that switches an output on.")
    off: Command | None = Field(default=None, description="The command that switches it off.")
    answers: StrictBool = Field(
        default=False, description="True if the instrument answers a send, even with an empty line."
    )
    answer: Pattern | None = Field(
        default=None,
        description="A regular expression for that answer; its group is the value taken.",
    )

    @property
    def readable(self) -> bool:
        return self.ask is not None

    @property
    def writable(self) -> bool:
        return bool(self.send or self.on)

    @property
    def is_answered(self) -> bool:
        return self.answers or self.answer is not None

    @property
    def template(self) -> Template | None:
        return Template.parse(self.send) if self.send else None

    @property
    def follower(self) -> Self | None:
        return self.readback or (self if self.writable and self.readable else None)

    def _whereabouts(self) -> list[str]:
        commands = {"send": self.send, "on": self.on, "off": self.off, "ask": self.ask}
        return [f"{key} {command!r}" for key, command in commands.items() if command]

    @field_validator("read")
    @classmethod
    def _ask_decides(cls, read: bool) -> bool:
        raise ValueError("a text tag is read if it has an `ask`. Remove this key")

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if (self.on is None) != (self.off is None):
            missing = "off" if self.on else "on"
            raise refuse(missing, "`on` and `off` go together", f"Add `{missing} = ...`.")
        if self.on and self.on == self.off:
            raise refuse("off", "it is the same command as `on`", "Correct one of the two.")
        if self.on and self.send:
            raise refuse("send", "`on` and `off` are given too", "Keep one way to write.")
        if self.reply and not self.ask:
            raise refuse("reply", "nothing is asked", "Add `ask`; for a send, write `answer`.")
        if self.is_answered and not self.writable:
            key = "answers" if self.answers else "answer"
            raise refuse(key, "nothing is sent", "Remove it; an `ask` always gets a reply.")
        return self


class TextSettings(DeviceSettings):
    protocol = "text"
    schemes = ("text", "text-serial")

    line_end: Ending = Field(default="\r\n", description="What ends each command.")
    reply_end: Ending | None = Field(
        default=None, description="What ends each reply, where that differs."
    )
    on_start: list[Command] = Field(
        default_factory=list, description="Commands that are sent before the first write."
    )
    on_stop: list[Command] = Field(
        default_factory=list, description="Commands that follow a clean end, and never a trip."
    )
    tags: dict[str, TextTag] = Field(default_factory=dict, description="Each signal's commands.")

    def occupied(self, tag: TextTag, is_written: bool) -> Sequence[Hashable]:
        """Several tags may share an `ask`, each with its own part of the reply."""
        template = tag.template
        sent = [(template.before, template.after)] if template else []
        return [*sent, *((command, "") for command in (tag.on, tag.off) if command)]
