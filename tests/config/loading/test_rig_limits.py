"""A rig beyond the stated limits is refused, and one within them is read."""

import pytest

from reactorloop.config.loading.rig_files import read_document
from reactorloop.runtime import InputError, load_rig
from support import write_rig

BEYOND = {
    "size": ("#" * 2_000_001, "larger than 2 MB"),
    "lists": ("a = " + "[" * 40 + "]" * 40, "32 levels"),
    "endless lists": ("a = " + "[" * 100_000, "32 levels"),
    "tables": ("a = " + "{ a = " * 5000 + "1" + " }" * 5000, "32 levels"),
    "dotted key": ("a." * 500_000 + "a = 1", "32 levels"),
    "heading": ("[" + "'a' . " * 100_000 + "a]", "32 levels"),
    "inline key": ("a = { " + '"a".' * 100_000 + "a = 1 }", "32 levels"),
    "keys": ("".join(f"k{n} = 1\n" for n in range(20_001)), "20,000 keys"),
}


@pytest.mark.parametrize(("text", "expected"), BEYOND.values(), ids=BEYOND)
def test_a_file_beyond_a_limit(text, expected):
    with pytest.raises(InputError, match=rf"rig\.toml: .*{expected}"):
        load_rig(write_rig(text))


def test_many_keys_and_dots_within_the_limits():
    text = "# " + "Words. " * 100 + "\n" + "".join(f"k{n} = 1.5\n" for n in range(19_000))
    assert len(read_document(write_rig(text)).table) == 19_000


def test_a_long_chain_of_extends():
    write_rig('extends = "heater-pi"', "0.toml")
    for number in range(1, 32):
        write_rig(f'extends = "{number - 1}.toml"', f"{number}.toml")
    assert load_rig("30.toml").period == 1
    with pytest.raises(InputError, match="over 32 files"):
        load_rig("31.toml")


def test_a_dict_that_holds_itself():
    rig = {"extends": "heater-pi"}
    rig["plant"] = rig
    with pytest.raises(InputError, match="32 levels"):
        load_rig(rig)
