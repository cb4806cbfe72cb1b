import pytest

from reactorloop.config.errors import InputError
from reactorloop.runtime import Command
from reactorloop.runtime.command_text import FORMS, parse_line, parse_words


@pytest.mark.parametrize(
    ("line", "command"),
    [
        ("  mode   temperature manual ", Command("mode", "temperature", "manual")),
        ("setpoint 'bath T' -5.5", Command("setpoint", "bath T", -5.5)),
        ("recipe hold", Command("recipe", "", "hold")),
        ("safe", Command("safe")),
        ("hush", Command("hush")),
        ('hush "run file"', Command("hush", "run file")),
        ("say it's  5 \\ 6", Command("say", "", "it's  5 \\ 6")),
        ("say 'in quotes'", Command("say", "", "in quotes")),
        ("alter pH a=1 b='2 min'", Command("alter", "pH", "a=1 'b=2 min'")),
    ],
)
def test_each_form_is_read(line, command, monkeypatch):
    monkeypatch.setitem(FORMS, "hush", ("[SOURCE]",))
    monkeypatch.setitem(FORMS, "say", ("TEXT...",))
    monkeypatch.setitem(FORMS, "alter", ("LOOP", "KEY=VALUE..."))
    assert parse_line(line) == command


def test_a_wrong_form_shows_the_right_one():
    with pytest.raises(InputError, match=r"Write: ctl RUN output ACTUATOR V"):
        parse_words(["output", "heater"], "ctl RUN ")
