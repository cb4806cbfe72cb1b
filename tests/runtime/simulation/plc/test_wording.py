"""The replies that the virtual instrument makes up, judged by Python's own `re`."""

import math
import re

import pytest

from reactorloop.runtime.simulation.plc.wording import worded


@pytest.mark.parametrize(
    ("pattern", "number", "found"),
    [
        (r"^S [SD] +(\S+) g$", -12.345, -12.345),
        (r"^S\s+(?:S|D)\s+([-+]?\d+\.\d{2})\s*g", 12.345, 12.35),
        (r"^(\S+) 4$", 250, 250),
        (r"T=([+-]\d{3},\d)°C", 21.46, 21.5),
        (r"^[^=]+=(\d+);\w{2}$", 7.4, 7),
        (r"(?<=PV )[\d.]+", 3.5, 3.5),
        (r"[-\d.]+", 3.5, 3.5),
        (r"^(?:ERR|OK (.+))$", 1e-3, 1e-3),
    ],
)
def test_a_reply_fits_its_pattern(pattern, number, found):
    match = re.search(pattern, worded("X?", [(pattern, number)]))
    assert float(match[match.re.groups].replace(",", ".")) == found


@pytest.mark.parametrize(
    "patterns",
    [(r"T=(\S+)", r"H=(\S+)"), (r"^(\S+) \S+$", r"^\S+ (\S+)$"), (r"^([\d.]+),", r",([\d.]+)$")],
)
def test_tags_that_share_a_reply_each_find_their_number(patterns):
    reply = worded("X?", list(zip(patterns, (1.5, 60), strict=True)))
    assert [float(re.search(pattern, reply)[1]) for pattern in patterns] == [1.5, 60]


def test_no_reply_is_made_up_for_what_the_pattern_cannot_hold():
    assert worded("X?", [(r"^(\d+)$", -5)]) is None
    assert worded("X?", [(None, math.nan)]) is None
