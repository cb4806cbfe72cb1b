"""The ways of real Modbus devices, gateways and adapters."""

import asyncio
import struct
import time
from itertools import count, pairwise

import pytest
from instruments import Gateway, connected, needs_pty, on_serial_port, put, readings, transport_to
from wire import LONG, SHORT, Device, until

from reactorloop.runtime import InputError
from reactorloop.runtime.links.core.contract import LinkError
from reactorloop.runtime.links.core.transport import DeadlineError


def at(table, address, type="int16", **keys):
    return {"table": table, "address": address, "type": type, **keys}


TAGS = {"T": at("input", 0), "U": at("input", 5), "V": at("input", 9)}
TAGS |= {"heater": at("holding", 0), "pump": at("holding", 1)}
PATIENT = 0.5  # seconds; for a call in which one request is meant to get no reply


def memory():
    return {"input": {0: 21, 5: 120, 9: 7}, "holding": {0: 40, 1: 50}, "coil": {0: 0, 1: 0}}


@pytest.fixture
async def device():
    async with Gateway("modbus", **memory()) as device:
        yield device


def intercept(device, rule):
    """`rule(function, address, request)` may give the reply in the device's place."""
    usual = device.answer

    def answer(unit, request):
        reply = rule(request[0], int.from_bytes(request[1:3]), request)
        return usual(unit, request) if reply is None else reply

    device.answer = answer


async def test_a_refused_value_does_not_take_its_neighbour_with_it(device):
    def heater_is_locked(function, address, request):
        return bytes([0x90, 3]) if (function, address) == (16, 0) else None

    intercept(device, heater_is_locked)
    async with connected(device.url, TAGS) as link:
        doubts = await put(link, heater=0, pump=0)
    assert {name: doubt[:2] for name, doubt in doubts.items()} == {
        "heater": ("refused", "device exception 3 (illegal value)")
    }
    assert device.memory["holding"] == {0: 40, 1: 0}


async def test_a_refused_register_does_not_blind_its_neighbour(device):
    async with connected(device.url, {"T": at("input", 0), "U": at("input", 1)}) as link:
        found = await readings(link, "T", "U")
    assert found == {"T": 21, "U": "device exception 2 (illegal address)"}


async def test_an_output_is_read_at_another_address_or_not_at_all(device):
    device.memory["holding"][512] = 3
    tags = {"heater": at("holding", 0, read_address=512), "pump": at("holding", 1, read=False)}
    async with connected(device.url, tags) as link:
        assert not await link.faulty_tags(("heater", "pump"))
        assert await readings(link, "heater", "pump") == {"heater": 3, "pump": "write-only"}
        assert not await put(link, heater=5, pump=6)
    assert {request[1:3] for request in device.requests} == {(3, 512), (16, 0)}


async def test_a_clamped_value_is_told_by_its_echo(device):
    intercept(device, lambda f, a, r: r[:3] + b"\0\x14" if f == 6 and r[4] < 20 else None)
    async with connected(device.url, TAGS, write_function=6) as link:
        doubts = await put(link, heater=0, pump=30)
    assert {name: (doubt.kind, doubt.raw) for name, doubt in doubts.items()} == {
        "heater": ("changed", 20)
    }


@pytest.mark.parametrize("chosen", [{"write_function": 5}, {}], ids=["by the tag", "by refusal"])
async def test_coils_with_function_5_and_registers_with_16(device, chosen):
    device.functions = {1, 3, 5, 16}
    tags = {"heater": at("holding", 0), "pump": {"table": "coil", "address": 0} | chosen}
    async with connected(device.url, tags) as link:
        assert not await put(link, heater=5, pump=100)
        assert not await put(link, heater=5, pump=0)
    assert [r[1:] for r in device.requests] == [
        (5, 0, [1]),
        (16, 0, [5]),
        (5, 0, [0]),
        (16, 0, [5]),
    ]


async def test_bits_stand_for_a_range_a_toggle_and_an_inverted_contact(device):
    device.memory["discrete"] = {0: 1}
    tags = {"pump": {"reference": 1, "invert": True}, "heartbeat": {"reference": 2}}
    async with connected(device.url, tags | {"trip": {"reference": 10001, "invert": True}}) as link:
        assert await readings(link, "trip", "pump") == {"trip": 0, "pump": 100}
        device.memory["discrete"][0] = 0
        assert await readings(link, "trip") == {"trip": 1}
        for beat in (32766, 32767, 0, 1):
            await put(link, pump=0, heartbeat=beat)
    assert [data for _, data in device.writes] == [[1, 0], [1, 1], [1, 0], [1, 1]]


@pytest.mark.parametrize(("type", "code"), [("float64", "d"), ("int64", "q"), ("uint64", "Q")])
@pytest.mark.parametrize("order", ["ABCD", "CDAB"])
async def test_values_in_four_registers(device, type, code, order):
    def words(number):
        high_first = struct.unpack(">4H", struct.pack(f">{code}", number))
        return list(high_first if order == "ABCD" else high_first[::-1])

    number = {"d": 0.1, "q": -(2**40) - 1, "Q": 2**63 + 2**20}[code]
    device.memory = {"input": dict(enumerate(words(number))), "holding": dict.fromkeys(range(4), 0)}
    tags = {"U": at("input", 0, type, order=order), "pump": at("holding", 0, type, order=order)}
    async with connected(device.url, tags) as link:
        assert await readings(link, "U") == {"U": number}
        await put(link, pump=77)
    assert device.writes == [(0, words(77))]


async def test_a_busy_device_is_asked_again(device):
    turns = count()
    intercept(device, lambda f, a, r: None if next(turns) % 5 else bytes([f | 0x80, 6]))
    async with connected(device.url, TAGS) as link:
        for value in range(10):
            assert await readings(link, "T", "U") == {"T": 21, "U": 120}
            assert not await put(link, heater=value)
    assert device.writes == [(0, [value]) for value in range(10)]


async def test_a_pause_and_a_connect_delay_are_kept_and_cost_no_timeout(device):
    times = []
    intercept(device, lambda *_: times.append(time.perf_counter()))
    start = time.perf_counter()
    async with connected(device.url, TAGS, pause=0.3, connect_delay=0.1) as link:
        link.timeout = 0.55
        assert await readings(link, "T", "U", "V") == {"T": 21, "U": 120, "V": 7}
    assert times[0] - start >= 0.1
    assert min(later - earlier for earlier, later in pairwise(times)) >= 0.3


async def test_a_silent_address_is_named_and_then_costs_nothing(device):
    asked = []
    intercept(
        device, lambda f, address, r: asked.append(0) or b"" if (f, address) == (4, 0) else None
    )
    async with connected(device.url, TAGS) as link:
        link.timeout = PATIENT
        faults = await link.faulty_tags(("T", "U", "V"))
        assert list(faults) == ["T"] and "no reply" in faults["T"]
        link.timeout, before = LONG, len(asked)
        assert await readings(link, "T", "U") == {"T": "no reply", "U": 120}
    assert len(asked) == before


async def test_an_address_that_falls_silent_goes_last(device):
    intercept(device, lambda f, address, r: b"" if address == 0 else None)
    async with connected(device.url, TAGS, write_function=6) as link:
        for call in (lambda: readings(link, "T", "U"), lambda: put(link, heater=0, pump=0)):
            link.timeout = SHORT
            with pytest.raises(DeadlineError):
                await call()
            await link.connect()
        link.timeout = PATIENT
        assert await readings(link, "T", "U") == {"T": "no reply within 0.5 s", "U": 120}
        assert list(await put(link, heater=0, pump=0)) == ["heater"]
        assert not link.ended.is_set()
    assert device.memory["holding"] == {0: 40, 1: 0}


@pytest.mark.parametrize("scheme", ["modbus", "modbus-rtu-tcp"])
async def test_a_gateway_that_hands_a_late_reply_to_the_next_request(scheme):
    async with Gateway(scheme, **memory()) as gateway, connected(gateway.url, TAGS) as link:
        held = []
        gateway.deliver, link.timeout = lambda write, reply: held.append(reply), SHORT
        with pytest.raises(DeadlineError):
            await readings(link, "T")
        await until(lambda: held)

        def late_one_first(write, reply):
            late = held.pop() if held else None
            # Over Modbus TCP it gets the number of the new request, whose own reply is dropped.
            write(
                reply if not late else reply[:2] + late[2:] if scheme == "modbus" else late + reply
            )

        gateway.deliver, link.timeout = late_one_first, LONG
        await link.connect()
        assert await readings(link, "U", "V") == {"U": 120, "V": 7}


@pytest.mark.parametrize(
    "wrong", [b"\x02\x04\x02\0\1", b"\x01\x03\x02\0\1", b"\x01\x04\x04\0\1\0\2"]
)
async def test_a_reply_of_another_unit_function_or_length_is_not_taken(device, wrong):
    device.deliver = lambda write, reply: write(device.framed(wrong))
    async with connected(device.url, TAGS) as link:
        with pytest.raises(LinkError, match=r"another request|wrong length"):
            await readings(link, "T")
        assert link.ended.is_set()


@needs_pty
@pytest.mark.parametrize("scheme", ["modbus-rtu", "modbus-ascii"])
async def test_an_adapter_that_puts_zero_bytes_around_the_reply(scheme):
    bus = Gateway(scheme, **memory())
    bus.deliver = lambda write, reply: write(b"\0" + reply + b"\0")
    async with (
        on_serial_port(bus) as port,
        connected(f"{scheme}://{port}?baud=115200&parity=N", TAGS) as link,
    ):
        assert await readings(link, "T", "U", "heater") == {"T": 21, "U": 120, "heater": 40}
        assert not await put(link, heater=1, pump=2)
    assert bus.writes == [(0, [1, 2])]


@needs_pty
async def test_two_devices_on_one_bus_fail_alone():
    bus, lines = Gateway("modbus-rtu", **memory()), {}
    async with on_serial_port(bus) as port:
        url = f"modbus-rtu://{port}?baud=115200&parity=N"
        async with connected(url, TAGS, lines) as one, connected(url, TAGS, lines, device=2) as two:
            bus.dead, one.timeout = {1}, SHORT
            for _ in range(2):
                with pytest.raises(DeadlineError):
                    await readings(one, "T")
                one.abort()
                assert await readings(two, "U") == {"U": 120}
                assert not await put(two, heater=0)
                assert one.ended.is_set() and not two.ended.is_set()
                await one.connect()
            bus.dead, one.timeout = set(), LONG
            both = await asyncio.gather(readings(one, "T"), readings(two, "V"))
    assert both == [{"T": 21}, {"V": 7}]


async def test_a_late_reply_of_one_device_does_not_fail_another_behind_the_same_gateway(device):
    lines, held = {}, []
    async with (
        connected(device.url, TAGS, lines) as one,
        connected(device.url, TAGS, lines, device=2) as two,
    ):
        device.deliver, one.timeout = lambda write, reply: held.append(reply), SHORT
        with pytest.raises(DeadlineError):
            await readings(one, "T")
        await until(lambda: held)
        device.deliver = lambda write, reply: write(held[0] + reply + held[0])
        assert await readings(two, "U") == {"U": 120}
    assert device.accepted == 1


@pytest.mark.parametrize("url", ["modbus-rtu://COM3", "modbus-rtu-tcp://127.0.0.1:1"])
async def test_the_broadcast_id_is_refused_on_a_serial_line(url):
    with pytest.raises(InputError, match=r"devices\.it\.device: .*broadcast"):
        transport_to(url, TAGS, device=0)
    with pytest.raises(InputError, match=r"tags\.T\.device: .*broadcast"):
        transport_to(url, {"T": at("input", 0, device=0)})
    async with Device() as device, connected(device.url, TAGS, device=0) as link:
        assert await readings(link, "T") == {"T": 210}
