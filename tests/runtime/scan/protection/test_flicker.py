"""Failures that never last for `hold_for`."""

import pytest

from reactorloop.runtime.scan.protection.flicker import Flicker


def first_times(failing, hold_for, period, seconds=3600):
    flicker, found = Flicker(hold_for, period), {}
    for tick in range(round(seconds / period)):
        flicker.note(tick * period, failing(tick))
        for name in ("lasting", "often", "mostly"):
            if getattr(flicker, name):
                found.setdefault(name, tick * period)
    return found


@pytest.mark.parametrize(
    ("hold_for", "period", "scans"),
    [(5, 1, 1), (1, 0.1, 3), (60, 2, 10), (100, 1, 30), (90, 30, 1)],
)
def test_the_share_of_failures_decides(hold_for, period, scans):
    def failing(some, of):
        return first_times(lambda tick: tick // scans % of < some, hold_for, period, 1200)

    assert failing(1, 2)["often"] < 300
    assert failing(3, 4).keys() == {"often", "mostly"} and failing(3, 4)["mostly"] < 300
    assert failing(1, 10).keys() <= {"often"}


@pytest.mark.parametrize("period", [0.1, 1, 30])
def test_one_blip_in_ten_minutes_is_nothing(period):
    assert first_times(lambda tick: tick % round(600 / period) == 0, 60, period) == {}


def test_one_long_failure_is_only_lasting():
    assert first_times(lambda tick: 10 <= tick < 900, 5, 1) == {"lasting": 15}


def test_the_trip_ends_soon_after_the_failures_and_one_more_blip_does_not_bring_it_back():
    flicker, tripped = Flicker(5, 1), []
    for time in range(600):
        flicker.note(time, (time < 300 and time % 5 < 4) or time == 310)
        tripped += [time] * flicker.mostly
    assert tripped == list(range(89, 304)) and flicker.calm and not flicker.often
