"""The number in a reply."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from reactorloop.runtime.links.text.replies import decoded, number_in, quoted

SICS = r"^S [SD] +(\S+) g$"


@pytest.mark.parametrize(
    ("command", "reply", "number"),
    [
        ("IN_PV_4", b"250.0 4 \r", 250),
        ("IN_PV_00", b"-8.25", -8.25),
        ("IN_PV_00", b"IN_PV_00 21.5", 21.5),
        ("T1", b"T1=21.5", 21.5),
        ("T", b"T: +21.5\xb0C", 21.5),
        ("T", "21.5 °C".encode(), 21.5),
        ("SI", b"S S    -100.25 g", -100.25),
        ("P", b"-    12.30 g", -12.3),
        ("P", b"N -    12.30 g", -12.3),
        ("R", b"\x02 1.5E-03,2.5\x03", 0.0015),
        ("R", b"21.5,40", 21.5),
        ("R", b"21, 40", 21),
        ("R", b"\0.5%", 0.5),
        ("1", b"15", 15),
    ],
)
def test_the_first_number(command, reply, number):
    assert number_in(decoded(reply), command) == number


@pytest.mark.parametrize(
    "reply",
    [
        *(b"T3", b"t3", b"E01", b"", b"S +", b"S -", b"S I", b"ES", b"nan", b"1e999", b"21,5"),
        *(
            b"2#1.5",
            b"21.5.3",
            b"21\xff",
            b"x1.5 4",
            b"1.5e",
            b"--5",
            b"21.x",
            b"21.5-3",
            "٢١".encode(),
        ),
    ],
)
def test_what_is_no_number(reply):
    assert number_in(decoded(reply), "T3") is None


@pytest.mark.parametrize(
    ("reply", "number"),
    [("S S   10.5 g", 10.5), ("S D  -0,5 g", -0.5), ("S S   10.5 kg", None), ("S S 1.0.5 g", None)],
)
def test_a_pattern_decides(reply, number):
    assert number_in(reply, "SI", SICS) == number


@given(st.binary(max_size=30) | st.text("0123456789+-.,eE ST\0", max_size=12).map(str.encode))
def test_no_reply_raises_or_reaches_a_terminal(line):
    for pattern in (None, SICS, r"(x)?", r".*"):
        assert isinstance(number_in(decoded(line), "T", pattern), float | None)
    assert quoted(decoded(line)).isprintable()


@given(st.integers(-99999, 99999), st.data())
def test_a_reply_that_is_cut_short_never_fits_a_pattern_with_its_unit(count, data):
    reply = f"S S {count / 100:10.2f} g"
    assert number_in(reply, "SI", SICS) == count / 100
    cut = data.draw(st.integers(1, len(reply) - 1))
    assert number_in(reply[:cut], "SI", SICS) is None
    assert number_in(reply[cut:], "SI", SICS) is None
    assert number_in(reply[:cut] + reply, "SI", SICS) is None


@given(st.integers(-99999, 99999), st.data(), st.sampled_from(b"\1\x1b\x7f\x9c\xe4\xff#*?~"))
def test_noise_inside_a_number_is_never_good(count, data, noise):
    reply = bytearray(f"{count / 100:.2f} 4".encode())
    reply[data.draw(st.integers(0, len(reply) - 3))] = noise
    assert number_in(decoded(bytes(reply)), "IN_PV_4") is None
