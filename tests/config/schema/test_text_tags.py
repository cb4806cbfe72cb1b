"""The tags of a text instrument in the rig file."""

import pytest
from instruments import bench_rig

from reactorloop.config.schema.tag_checks import check_device
from reactorloop.config.schema.tags import TextSettings
from reactorloop.runtime import InputError


def refusal(**table):
    with pytest.raises(InputError) as error:
        check_device(bench_rig().settings, TextSettings.parse(table), (), 10)
    return str(error.value)


@pytest.mark.parametrize(
    "send",
    [
        *("{value.real}", "{value[0]}", "{value!r}", "{0}", "{}", "{other}", "{value} {value}"),
        *("{value:{value}}", "{value:999999999f}", "{value:c}", "{value:\n>9f}", "{value", "}"),
    ],
)
def test_a_send_formats_its_one_number_and_nothing_else(send):
    assert "heater.send: a send can format its one number" in refusal(
        tags={"heater": {"send": send}}
    )


@pytest.mark.parametrize(
    ("tags", "words"),
    [
        ({"heater": {"send": "SP 5"}}, "heater.send: the number is missing"),
        ({"heater": {"send": "SP {value}\r\n"}}, "heater.send: a command is one line"),
        ({"heater": {"send": "SP {value:d}", "scale": 500}}, "heater: the send has too few digits"),
        ({"heater": {"ask": "SP?"}}, "heater: nothing sets this output"),
        ({"heater": {"on": "GO"}}, "heater.off: `on` and `off` go together"),
        ({"heater": {"on": "GO", "off": "NO", "send": "{value}"}}, "heater.send: `on` and `off`"),
        ({"heater": {"send": "S {value}"}, "pump": {"send": "S {value:d}"}}, "pump: it overlaps"),
        ({"T": {}}, "T: T has to be read. Add `ask`"),
        ({"T": {"ask": "T?", "send": "{value}"}}, "T.send: T is only read"),
        ({"T": {"ask": "T–1"}}, "T.ask: '–' cannot be sent"),
        ({"T": {"ask": "T?", "reply": "(1"}}, "T.reply: this is no regular expression"),
        ({"T": {"ask": "T?", "reply": "(S|D) (.*)"}}, "T.reply: only the number goes in a group"),
        ({"T": {"ask": "T?", "answers": True}}, "T.answers: nothing is sent"),
    ],
)
def test_a_bad_tag_is_named(tags, words):
    assert f"tags.{words}" in refusal(tags=tags)


@pytest.mark.parametrize("end", ["", "\\r\\n", "CRLF"])
def test_a_line_end_that_is_spelt_out_is_refused(end):
    assert "in double quotes" in refusal(line_end=end)
