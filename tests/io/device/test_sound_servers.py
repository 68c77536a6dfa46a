"""A laptop with an array behind PulseAudio, and behind PipeWire. Each channel carries a level of its own."""

import json
from contextlib import ExitStack

import numpy as np
import pytest

import rtbss
from rtbss.errors import UsageError
from rtbss.host.builder import build_engine, pick_input
from rtbss.host.config.options import InputSpec, RunOptions
from rtbss.io.device.devices import find_device
from rtbss.io.device.server import Server
from tests.servers import pactl, running
from tests.support import read, session_of, wait_until

RATE = 48_000
ARRAY = "alsa_input.usb-SEEED_ReSpeaker_4_Mic_Array__UAC1.0_-00.multichannel-input"
AUX = "aux0,aux1,aux2,aux3,aux4,aux5"
SURROUND = "front-left,front-right,front-center,lfe,rear-left,rear-right"
LEVELS = np.float32([0.11, 0.12, 0.13, 0.14, 0.15, 0.16])
LAPTOP_LEVELS = np.float32([-0.5, -0.5])


class Desktop:
    def __init__(self, folder, started):
        self._folder, self._started, self._modules = folder, started, {}

    def add_sink(self, name, positions):
        layout = f"channels={positions.count(',') + 1} channel_map={positions}"
        self._load(
            name, "module-null-sink", f"sink_name={name} format=float32le rate={RATE} {layout} norewinds=1"
        )
        wait_until(lambda: f"\t{name}\t" in pactl("list", "short", "sinks"))

    def plug_in(self, name, description, positions, levels):
        """The sink behind it stays for good, or the server would move its sound elsewhere."""
        feed = f"feed{len(list(self._folder.glob('feed*')))}"
        self.add_sink(feed, positions)
        np.tile(levels, (40 * RATE, 1)).tofile(self._folder / feed)
        layout = f"channels={len(levels)} channel_map={positions}"
        options = [
            f"--{one.replace('_', '-')}" for one in f"raw format=float32le rate={RATE} {layout}".split()
        ]
        self._started.enter_context(running("pacat", "-d", feed, *options, self._folder / feed))
        self._load(
            name,
            "module-remap-source",
            f"source_name={name} master={feed}.monitor {layout} master_channel_map={positions} remix=no "
            f"format=float32le rate={RATE} source_properties=device.description={description}",
        )
        wait_until(lambda: f"\t{name}\t" in pactl("list", "short", "sources"))

    def plug_array_in(self, positions=AUX):
        self.plug_in(ARRAY, "ReSpeaker_4_Mic_Array", positions, LEVELS[: positions.count(",") + 1])

    def unplug(self, name):
        pactl("unload-module", self._modules.pop(name))

    def make_default(self, name):
        wait_until(lambda: pactl("set-default-source", name) or pactl("get-default-source").strip() == name)

    def listen(self, sink, positions):
        """A function that gives the latest frame that the sink has played."""
        path, count = self._folder / f"heard{len(list(self._folder.iterdir()))}", positions.count(",") + 1
        options = (
            f"--raw --format=float32le --rate={RATE} --channels={count} --channel-map={positions}".split()
        )
        file = self._started.enter_context(path.open("wb"))
        self._started.enter_context(
            running("parec", "-d", f"{sink}.monitor", "--latency-msec=20", *options, stdout=file)
        )

        def latest():
            frames = path.stat().st_size // (4 * count)
            return (
                np.fromfile(path, np.float32, count, offset=4 * count * (frames - 1))
                if frames
                else np.zeros(count)
            )

        return latest

    def _load(self, name, module, arguments):
        self._modules[name] = pactl("load-module", module, arguments).strip()


@pytest.fixture
def desktop(server, tmp_path_factory):
    with ExitStack() as started:
        desktop = Desktop(tmp_path_factory.mktemp("desktop"), started)
        desktop.plug_in("laptop", "Built-in", "front-left,front-right", LAPTOP_LEVELS)
        desktop.make_default("laptop")
        yield desktop


def live(device, **options):
    return build_engine(RunOptions(InputSpec("device", device), preset="thru", history=1, **options))


def hears(engine, levels):
    latest = [block.input[-1] for _, block in engine.recent()[-1:] if block.input is not None]
    return bool(latest) and latest[0].tolist() == levels.tolist()


def test_a_source_that_is_not_the_default_is_listed_recognised_and_chosen_by_name(desktop, server, cli):
    desktop.plug_array_in()
    desktop.make_default("laptop")
    rows = {row["name"]: row for row in json.loads(cli("devices", "--json").stdout)}
    assert [rows["ReSpeaker_4_Mic_Array"][key] for key in ("inputs", "api", "array")] == [
        6,
        server,
        "respeaker-usb-4",
    ]
    assert rows["Built-in"]["default"] == ["input"]
    for name in ("respeaker", ARRAY, str(rows["ReSpeaker_4_Mic_Array"]["number"])):
        assert find_device(name, "input").endpoint.name == ARRAY
    assert "is not the default input" in pick_input(RunOptions()).events[0].text


@pytest.mark.parametrize("name", ["respeaker", "pulse"])
def test_no_other_microphone_is_ever_recorded_and_the_run_resumes_with_its_monitor(desktop, tmp_path, name):
    desktop.plug_array_in(AUX)
    desktop.make_default(ARRAY)
    desktop.add_sink("headphones", "front-left,front-right")
    with live(name, samplerate=RATE, record=tmp_path, monitor="headphones") as engine:
        engine.start()
        wait_until(lambda: hears(engine, LEVELS[1:5]))
        desktop.make_default("laptop")
        seconds = engine.snapshot.seconds
        wait_until(lambda: engine.snapshot.seconds > seconds + 0.5)
        assert not engine.snapshot.outage
        desktop.unplug(ARRAY)
        desktop.unplug("headphones")
        kinds = set()
        wait_until(lambda: kinds.update(e.kind for e in engine.events.take()) or "device-lost" in kinds)
        wait_until(lambda: not hears(engine, LEVELS[1:5]))
        desktop.add_sink("headphones", "front-left,front-right")
        desktop.plug_array_in(SURROUND)
        wait_until(lambda: hears(engine, LEVELS[1:5]))
        latest = desktop.listen("headphones", "front-left,front-right")
        wait_until(lambda: latest().min() > 0.1)
    recorded = read(tmp_path / "input.wav")
    assert ((recorded == LEVELS[1:5]) | (recorded == 0)).all()
    assert "device lost" in {gap["cause"] for gap in session_of(tmp_path)["gaps"]}


def test_a_profile_that_leaves_channels_out_is_blamed_and_not_the_firmware(desktop, cli):
    desktop.plug_array_in("front-left,front-right,lfe")
    result = cli("live", "--device", "respeaker")
    assert result.returncode == 2
    assert "Pro Audio" in result.stderr
    assert "firmware" not in result.stderr


def test_each_source_is_played_on_its_own_channel_also_after_the_output_was_away(desktop):
    desktop.plug_array_in()
    desktop.add_sink("cable", SURROUND)
    with live(
        "respeaker", output_device="cable"
    ) as engine:  # at the profile's 16 kHz, so resampled both ways
        engine.start()
        for is_last in (False, True):
            latest = desktop.listen("cable", SURROUND)
            wait_until(lambda latest=latest: np.allclose(latest(), [*LEVELS[1:5], 0, 0], atol=1e-4))
            if not is_last:
                desktop.unplug("cable")
                wait_until(lambda: "monitor-failed" in [event.kind for event in engine.events.take()])
                desktop.add_sink("cable", SURROUND)
        with pytest.raises(UsageError, match=r"2 channel.*4 sources"):
            engine.play_sources("feed0")


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_listen_feeds_an_output_device_and_virtual_microphones(desktop):
    desktop.plug_array_in()
    desktop.add_sink("cable", SURROUND)
    before = pactl("list", "short", "sources").count("rtbss")
    with rtbss.listen("respeaker", "thru", output_device="cable", virtual_mics=True):
        latest = desktop.listen("cable", SURROUND)
        wait_until(lambda: np.allclose(latest(), [*LEVELS[1:5], 0, 0], atol=1e-4))
        wait_until(lambda: pactl("list", "short", "sources").count("rtbss") >= before + 4)


def test_a_source_that_the_environment_names_is_never_replaced_by_another(virtual_audio, monkeypatch):
    virtual_audio()
    monkeypatch.setenv("PULSE_SOURCE", "unplugged")
    with pytest.raises(UsageError, match="PULSE_SOURCE names 'unplugged'"):
        find_device(None, "input")
    with Server() as server:
        assert server.product.startswith("PulseAudio ")
