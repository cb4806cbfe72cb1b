"""Text instruments, each checked by what an instrument received or said."""

import asyncio

import pytest
from instruments import Instrument, connected, needs_pty, on_serial_port, put, readings
from wire import LONG, SHORT, until

from reactorloop.runtime.links.core.transport import DeadlineError

ASKS = {name: {"ask": f"IN_{name}"} for name in "TUV"}
VALUES = {"T": 21.5, "U": -3, "V": 700}


@pytest.fixture
async def instrument():
    async with Instrument({f"IN_{name}": str(value) for name, value in VALUES.items()}) as mock:
        yield mock


@pytest.mark.parametrize(
    ("tag", "value", "command"),
    [
        ({"send": "SP {value:.1f}"}, 12.34, "SP 12.3"),
        ({"send": "SP {value}"}, 1e-7, "SP 0"),
        ({"send": "SP {value}"}, 100 / 3, "SP 33.333"),
        ({"send": "{{M{value:04d}}}", "scale": 0.1}, 12.36, "{M0124}"),
        ({"send": "SP {value:+.2e} C", "offset": 50}, 12.34, "SP -3.77e+01 C"),
        ({"send": "SP {value:.0f}", "offset": -0.7}, 100, "SP 100"),  # 101 would be out of range
        ({"on": "START_4", "off": "STOP_4"}, 100, "START_4"),
        ({"on": "START_4", "off": "STOP_4"}, 0, "STOP_4"),
    ],
)
async def test_what_is_sent(instrument, tag, value, command):
    async with connected(instrument.url, {"heater": tag}) as link:
        doubts = await put(link, heater=value)
    await until(lambda: instrument.commands)  # though the line was closed at once
    assert (instrument.commands, doubts["heater"].kind) == ([command], "unconfirmed")


async def test_a_send_is_confirmed_by_an_answer_or_left_to_its_read_back(instrument):
    instrument.replies |= {"A 5": "", "IN_B": "5"}
    tags = {"heater": {"send": "A {value}", "answers": True}}
    tags["pump"] = {"send": "B {value}", "ask": "IN_B"}
    async with connected(instrument.url, tags) as link:
        assert not await put(link, closing=True, heater=5, pump=5)
        assert await readings(link, "pump", "pump.readback") == {"pump": 5, "pump.readback": 5}
        link.timeout = SHORT
        with pytest.raises(DeadlineError):
            await put(link, heater=6)
    assert instrument.commands[:3] == ["A 5", "B 5", "IN_B"]


async def test_an_answer_tells_what_was_taken(instrument):
    instrument.replies |= {"Q 5": "5.00", "Q 90": "80.00", "Q 1": "ERR"}
    async with connected(
        instrument.url, {"heater": {"send": "Q {value}", "answer": r"^([\d.]+)$"}}
    ) as link:
        assert not await put(link, heater=5)
        assert (await put(link, heater=90))["heater"][::2] == ("changed", 80)
        assert (await put(link, heater=1))["heater"][:2] == ("refused", "unexpected answer 'ERR'")


async def test_tags_share_a_reply_and_fail_alone(instrument):
    instrument.replies["ALL"] = "T=21.5 U=--- 1"
    tags = {name: {"ask": "ALL", "reply": name + r"=(\S+)"} for name in "TU"}
    async with connected(instrument.url, tags | {"trip": {"ask": "IN_V", "invert": True}}) as link:
        found = await readings(link, "T", "U", "trip")
    assert found == {"T": 21.5, "U": "unexpected reply 'T=21.5 U=--- 1'", "trip": 0}
    assert instrument.commands == ["ALL", "IN_V"]


@pytest.mark.parametrize("reply_end", [None, "\n"])
async def test_other_line_ends_and_an_empty_answer_that_the_tag_does_not_expect(reply_end):
    replies = {"IN_T": "21.5", "IN_U": "-3", "SP 5": ""}
    keys = {"line_end": "\r"} | ({"reply_end": reply_end} if reply_end else {})
    async with (
        Instrument(replies, line_end=b"\r") as mock,
        connected(mock.url, ASKS | {"heater": {"send": "SP {value}"}}, **keys) as link,
    ):
        for _ in range(2):
            await put(link, heater=5)
            assert await readings(link, "T", "U") == {"T": 21.5, "U": -3}
    assert len(mock.commands) == 6


async def test_the_answers_to_on_start_are_not_taken_for_readings(instrument):
    instrument.replies["START"] = "99"
    async with connected(
        instrument.url, ASKS, on_start=["START", "MUTE"], on_stop=["STOP"]
    ) as link:
        await link.start()
        assert await readings(link, "T") == {"T": 21.5}
        await link.stop()
    await until(lambda: "STOP" in instrument.commands)
    assert instrument.commands == ["START", "MUTE", "IN_T", "STOP"]


async def test_an_unasked_line_ahead_of_the_reply_shifts_no_value(instrument):
    def print_key_is_pressed(write, reply):
        write(b"555\r\n" * (len(instrument.commands) == 1) + reply)

    instrument.deliver = print_key_is_pressed
    async with connected(instrument.url, ASKS) as link:
        assert await readings(link, "T", "U", "V") == VALUES


async def test_an_instrument_that_keeps_talking_is_never_good(instrument):
    instrument.deliver = lambda write, reply: write(b"555\r\n" + reply)
    async with connected(instrument.url, ASKS) as link:
        assert await readings(link, "T") == {"T": "a reply came that was not asked for"}


@needs_pty
@pytest.mark.parametrize("hears_the_next", [True, False])
async def test_a_late_line_is_not_taken_for_the_next_reply(instrument, hears_the_next):
    async with on_serial_port(instrument) as port, connected(f"text-serial://{port}", ASKS) as link:
        held = []
        instrument.deliver, link.timeout = lambda write, reply: held.append(reply), SHORT
        with pytest.raises(DeadlineError):
            await readings(link, "T")
        await until(lambda: held)
        instrument.deliver = lambda write, reply: write(
            held.pop() + reply * hears_the_next if held else reply
        )
        link.timeout = LONG
        await link.connect()
        assert await readings(link, "U", "V") == {"U": -3, "V": 700}


async def test_a_late_line_does_not_confirm_the_closing_write(instrument):
    instrument.replies["SP 5"] = "OK"
    async with connected(
        instrument.url, {"heater": {"send": "SP {value}", "answers": True}}
    ) as link:
        link.timeout = SHORT
        with pytest.raises(DeadlineError):
            await put(link, heater=9)
        await link.connect()
        late = iter(["OK"])
        instrument.answer, link.timeout = lambda command: next(late, None), 0.5
        with pytest.raises(DeadlineError):
            await put(link, closing=True, heater=0)


async def test_an_unknown_command_is_named(instrument):
    del instrument.replies["IN_U"]
    async with connected(instrument.url, ASKS) as link:
        link.timeout = 0.5
        assert list(await link.faulty_tags(tuple(ASKS))) == ["U"]
    assert instrument.accepted == 1


async def test_a_cancelled_read_leaves_no_reply_for_the_next(instrument):
    async with connected(instrument.url, ASKS) as link:
        held = []
        instrument.deliver = lambda write, reply: held.append(reply)
        reading = asyncio.create_task(readings(link, "T"))
        await until(lambda: held)
        reading.cancel()
        await asyncio.wait([reading])
        instrument.deliver = lambda write, reply: write(held.pop() if held else reply)
        assert await readings(link, "U") == {"U": -3}
