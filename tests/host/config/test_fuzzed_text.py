"""Whatever the user types gives either a valid result or a `UsageError`."""

import math
from contextlib import suppress

import pytest
import tomli_w
from hypothesis import example, given, settings
from hypothesis import strategies as st

from rtbss.cli.options import parse_params
from rtbss.errors import UsageError
from rtbss.host.config.channels import parse_channels
from rtbss.host.config.presets import Preset, Step, as_toml, load_preset
from rtbss.host.loader.registry import load_plugin

SOS = {parameter.name: parameter for parameter in load_plugin("sos").parameters}
many = settings(max_examples=200)
scalars = st.one_of(
    st.booleans(),
    st.integers(),
    st.integers(0, 9000),
    st.floats(),
    st.text(),
    st.sampled_from(["on", "solver"]),
)
values = st.recursive(
    scalars | st.dates(), lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner), max_leaves=3
)
names = st.sampled_from(list(SOS)) | st.text(max_size=3)


def assert_valid(preset):
    for step in preset.chain:
        for name, value in step.params.items():
            parameter = SOS[name]
            assert type(value) is type(parameter.default)
            if isinstance(value, str):
                assert value in parameter.choices
            else:
                assert (parameter.minimum or -math.inf) <= value <= (parameter.maximum or math.inf)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz") / "fuzz.toml"


@many
@given(st.text("0123456789,- \u2013\u0663\u00b2", max_size=9) | st.text())
@example("1-9999," * 10_000)
@example("9" * 5000)
def test_any_channel_list(text):
    with suppress(UsageError):
        picked = parse_channels(text)
        assert 1 <= len(set(picked)) == len(picked) <= 64 and min(picked) >= 0


@given(st.permutations(range(0, 60, 6)), st.lists(st.integers(1, 6), min_size=1, max_size=10))
def test_channel_ranges_keep_their_order(starts, counts):
    runs = [range(start, start + count) for start, count in zip(starts, counts, strict=False)]
    text = ", ".join(f"{run[0] + 1}-{run[-1] + 1}" if run[1:] else str(run[0] + 1) for run in runs)
    assert parse_channels(text) == [channel for run in runs for channel in run]


@many
@given(st.builds("sos.{}={}".format, names, scalars) | st.text("sos.=w ") | st.text())
@example("sos.window=" + "9" * 5000)
@example("sos.relearn=1e308")
def test_any_set_option(item):
    with suppress(UsageError):
        assert_valid(load_preset("sos").with_params(parse_params([item])))


@given(names, values)
@example("freeze", 10**5000)
def test_any_value_from_python(name, value):
    with suppress(UsageError):
        assert_valid(load_preset("sos").with_params({f"sos.{name}": value}))


steps = st.fixed_dictionaries(
    {"plugin": st.just("sos") | values},
    optional={"id": scalars, "params": st.dictionaries(names, values, max_size=2)},
)


@many
@given(st.fixed_dictionaries({"chain": st.lists(steps, max_size=2) | values}, optional={"format": scalars}))
def test_any_toml_as_a_preset(path, table):
    path.write_bytes(tomli_w.dumps(table).encode())
    with suppress(UsageError):
        assert_valid(load_preset(path))


@many
@given(st.integers(0, 80), st.integers(0, 9), st.binary(max_size=6), st.sampled_from(["utf-8", "utf-16"]))
def test_any_damage_to_a_preset(path, start, count, junk, encoding):
    data = 'format = 1\n[[chain]]\nplugin = "sos"\n[chain.params]\nwindow = 128\n'.encode(encoding)
    path.write_bytes(data[:start] + junk + data[start + count :])
    with suppress(UsageError):
        assert_valid(load_preset(path))


@given(st.text(), st.from_regex(r"[\w.\"'#]{1,9}", fullmatch=True), st.floats(1, 60), st.booleans())
def test_a_written_preset_reads_back_the_same(path, description, step_id, memory, freeze):
    preset = Preset("fuzz", description, (Step("sos", step_id, {"memory": memory, "freeze": freeze}),))
    path.write_bytes(as_toml(preset).encode())
    assert load_preset(path) == preset
