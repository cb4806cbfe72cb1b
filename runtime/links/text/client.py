"""The client of a text instrument, over TCP or a serial line."""

from collections.abc import Sequence
from typing import NamedTuple

from ....config.schema.tag_checks import fitted, stored_as
from ....config.schema.tags import READBACK, TextSettings, TextTag
from ....config.schema.tags.text import ENCODING
from ..core.contract import LinkError
from ..core.dialogue import Dialogue
from ..core.line import Lines
from ..core.polling import UNASKED, Found, PollingTransport
from ..core.transport import Doubt, Names, Wiring
from .replies import decoded, matched, number_in, quoted

_ANY_ANSWER = 0.25  # seconds to wait after on_start and on_stop, which may or may not get one
_NEVER_ANSWERS = Doubt("unconfirmed", "it gets no answer, and has no `ask`")


class Question(NamedTuple):
    names: Names  # of the tags that share its reply
    command: str


class Order(NamedTuple):
    names: Names  # one


class TextTransport(PollingTransport[Question, Order]):
    def __init__(self, wiring: Wiring, lines: Lines) -> None:
        assert isinstance(wiring.device, TextSettings)
        super().__init__(wiring, Dialogue(wiring, lines, numbered=False, spaced=False))
        device = self._device = wiring.device
        self._tags: dict[str, TextTag] = dict(wiring.tags)
        self._templates = {name: tag.template for name, tag in self._tags.items()}
        self._reply_end = (device.reply_end or device.line_end).encode(ENCODING)
        self.formats = {
            name: fitted(wiring.rig.settings, name, stored_as(name, tag), tag.invert)
            for name, tag in self._tags.items()
        }

    async def start(self) -> None:
        await self._send_all(self._device.on_start)

    async def stop(self) -> None:
        await self._send_all(self._device.on_stop)

    async def write(
        self, names: Names, raws: Sequence[float], closing: bool = False
    ) -> dict[str, Doubt]:
        dialogue = self._dialogue
        answered = [name for name in names if self._tags[name].is_answered]
        if not (answered and (closing or any(self._tags[name].answer for name in answered))):
            return await super().write(names, raws, closing)
        # These answers matter, so none may be a late or a doubled one.
        for _ in range(2):
            in_step = dialogue.in_step
            doubts = await super().write(names, raws, closing)
            if not dialogue.in_step and in_step:
                return doubts
            await dialogue.linger()
            if in_step and not self._holds_reply(dialogue.strays):
                return doubts
            if not any(doubt.kind == "refused" for doubt in doubts.values()):
                dialogue.fall_in()
        return dict.fromkeys(answered, Doubt("unconfirmed", UNASKED)) | {
            name: doubt for name, doubt in doubts.items() if doubt.kind != "changed"
        }

    def _plan_reads(self, names: Names) -> list[Question]:
        asked: dict[str, Names] = {}
        for name in names:
            command = self._tags[name].ask or ""
            asked[command] = (*asked.get(command, ()), name)
        return [Question(tags, command) for command, tags in asked.items()]

    def _plan_writes(self, names: Names) -> list[Order]:
        return [Order((name,)) for name in names]

    def _could_be_confused(self, plan: Sequence[Question]) -> bool:
        return bool(plan)

    def _holds_reply(self, strays: bytearray) -> bool:
        return any(map(decoded, bytes(strays).split(self._reply_end)))

    async def _fetch(self, request: Question, found: Found) -> None:
        reply = await self._dialogue.ask(self._line(request.command), self._take_text)
        assert reply is not None
        for name in request.names:
            number = number_in(reply, request.command, self._tags[name].reply)
            if number is None:
                found[name] = f"unexpected reply {quoted(reply)}"
            else:
                found[name] = int(bool(number)) if self.formats[name].type == "bit" else number

    async def _put(self, request: Order, raws: dict[str, float], doubts: dict[str, Doubt]) -> None:
        (name,) = request.names
        tag, template, raw = self._tags[name], self._templates[name], raws[name]
        command = template.filled(raw) if template else (tag.on if raw else tag.off) or ""
        doubt = None
        if not tag.is_answered:
            await self._dialogue.tell(self._line(command))
            if not (tag.readable or name + READBACK in self._tags):
                doubt = _NEVER_ANSWERS
        else:
            answer = await self._dialogue.ask(self._line(command), self._take_line)
            if tag.answer is not None:
                doubt = _judged(answer or "", tag.answer, raw if template else None)
        if doubt:
            doubts[name] = doubt
        else:
            del doubts[name]

    async def _send_all(self, commands: Sequence[str]) -> None:
        dialogue = self._dialogue
        for command in commands:
            async with dialogue:
                dialogue.left = min(self.timeout, _ANY_ANSWER)
                try:
                    await dialogue.ask(self._line(command), self._take_line, needed=False)
                except LinkError:
                    dialogue.distrust()
                    raise

    def _line(self, command: str) -> bytes:
        return (command + self._device.line_end).encode(ENCODING)

    def _take_line(self, received: bytearray) -> str | None:
        line, end, _ = bytes(received).partition(self._reply_end)
        if not end:
            return None
        del received[: len(line) + len(end)]
        return decoded(line)

    def _take_text(self, received: bytearray) -> str | None:
        """An empty line can only be the answer to an earlier send."""
        while (line := self._take_line(received)) == "":
            pass
        return line


def _judged(answer: str, pattern: str, sent: float | None) -> Doubt | None:
    refusal = Doubt("refused", f"unexpected answer {quoted(answer)}")
    if not (match := matched(answer, pattern)):
        return refusal
    if sent is None or not match.re.groups:
        return None
    if (taken := number_in(answer, "", pattern)) is None:
        return refusal
    return None if taken == sent else Doubt("changed", "the device took another value", taken)
