import pytest

import rtbss
from rtbss.host.presets import load_preset, preset_names


@pytest.mark.parametrize("name", preset_names())
def test_built_in_presets_say_when_to_use_them(name):
    assert load_preset(name).description.endswith(".")


def test_a_misspelt_preset_gets_the_nearest_name():
    with pytest.raises(rtbss.Error, match="Did you mean 'room'"):
        load_preset("rooom")
