"""A device that keeps its setpoint in EEPROM, judged by the writes that it received."""

import pytest
from instruments import connected, put, readings
from wire import Device

SETPOINT = {"reference": 40001, "type": "int16", "scale": 0.1, "write": "on-change"}
TAGS = {"T": {"reference": 30001, "type": "int16"}, "heater": SETPOINT | {"deadband": 0.5}}


@pytest.fixture
async def device():
    async with Device() as device:
        yield device


async def scan(link, *values):
    for value in values:
        assert await readings(link, "T") == {"T": 210}
        doubts = await put(link, heater=value)
    return doubts


def written(device):
    return [data[0] / 10 for _, data in device.writes]


async def test_only_a_move_past_the_deadband_or_to_an_end_is_written(device):
    async with connected(device.url, TAGS) as link:
        assert not await scan(link, 40, 40, 40.4, 39.6, 40.5, 40.5, 0.2, 0, 0, 99.9, 100)
        assert written(device) == [40, 40.5, 0.2, 0, 99.9, 100]
        await put(link, closing=True, heater=100)
    assert written(device)[6:] == [100]


async def test_a_value_found_changed_is_written_again(device):
    async with connected(device.url, TAGS) as link:
        for _ in range(3):
            await scan(link, 40, 40)
            assert device.memory["holding"][0] == 400
            device.memory["holding"][0] = 777
    assert written(device) == [40, 40, 40]


async def test_a_value_that_will_not_stay_is_reported_and_wears_little(device):
    async with connected(device.url, TAGS) as link:
        for _ in range(100):
            doubts = await scan(link, 0)
            device.memory["holding"][0] = 50
    assert (doubts["heater"].kind, doubts["heater"].raw) == ("changed", 50)
    assert 3 < len(written(device)) < 10


async def test_a_refused_value_is_tried_again(device):
    async with connected(device.url, TAGS) as link:
        device.functions = {3, 4}
        assert (await scan(link, 40))["heater"].kind == "refused"
        device.functions = {3, 4, 16}
        assert not await scan(link, 40, 40)
    assert written(device) == [40]


async def test_what_cannot_be_read_is_written_again_after_a_reconnection(device):
    async with connected(device.url, TAGS | {"heater": SETPOINT | {"read": False}}) as link:
        await scan(link, 40, 40)
        link.abort()
        await link.connect()
        await scan(link, 40, 40)
    assert written(device) == [40, 40]
