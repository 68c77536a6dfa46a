"""Choosing devices where one card has several names. The lists are as PortAudio gives them on each system."""

from dataclasses import replace

import pytest

from rtbss.errors import UsageError
from rtbss.host.config.arrays import recognise
from rtbss.io.device import devices
from rtbss.io.device.devices import MME, WASAPI, Device, find_again, find_device, list_devices
from rtbss.io.device.server import Endpoint

ARRAY, LAPTOP = "Microphone Array (ReSpeaker 4 Mic Array (UAC1.0))", "Microphone (Realtek Audio)"
CARD = "ReSpeaker 4 Mic Array (UAC1.0): USB Audio (hw:1,0)"


@pytest.fixture
def system(monkeypatch):
    def have(by_api, served=()):
        infos, apis = [], []
        for api, inputs in by_api.items():
            numbers = list(range(len(infos), len(infos) + len(inputs)))
            usual = {"hostapi": len(apis), "max_output_channels": 0, "default_samplerate": 16_000}
            infos += [
                usual | {"index": number, "name": name, "max_input_channels": count}
                for number, (name, count) in zip(numbers, inputs.items(), strict=True)
            ]
            apis.append(
                {
                    "name": api,
                    "devices": numbers,
                    "default_input_device": numbers[0],
                    "default_output_device": -1,
                }
            )
        monkeypatch.setattr(devices, "scan", lambda: (infos, apis, (0, -1)))
        monkeypatch.setattr(devices, "server_devices", lambda *_: list(served))

    return have


def windows(array=ARRAY):
    return {
        MME: {"Microsoft Sound Mapper - Input": 2, LAPTOP: 2, array[:31]: 6},
        "Windows DirectSound": {"Primary Sound Capture Driver": 2, LAPTOP: 2, array: 6},
        WASAPI: {LAPTOP: 2, array: 6},
        "Windows WDM-KS": {"Microphone (ReSpeaker 4 Mic Array (UAC1.0))": 6},
    }


def test_windows_lists_each_device_once_and_prefers_wasapi(system):
    system(windows())
    assert [(d.name, d.api) for d in list_devices()] == [(LAPTOP, WASAPI), (ARRAY, WASAPI)]
    assert (find_device(None, "input").name, find_device(None, "input").api) == (LAPTOP, WASAPI)
    for name in ("respeaker", ARRAY, ARRAY[:31]):
        assert find_device(name, "input").api == WASAPI
    assert find_device("2", "input").api == MME
    assert {recognise(find_device(name, "input")).name for name in ("respeaker", "2")} == {"respeaker-usb-4"}


def test_a_device_is_found_again_in_another_socket_and_no_other_stands_in(system):
    system(windows())
    before = find_device("respeaker", "input")
    system(windows(ARRAY.replace("(Re", "(2- Re")))
    assert "(2- Re" in find_again(before, "input").name
    system(windows("Microphone Array (Another)"))
    assert find_again(before, "input") is None
    system({"ALSA": {CARD: 6}})
    before = find_device("respeaker", "input")
    system({"ALSA": {CARD.replace("hw:1", "hw:2"): 6}})
    assert "hw:2" in find_again(before, "input").name


def test_a_card_that_alsa_and_the_server_both_offer_is_one_choice(system):
    source = Endpoint("source", 0, "alsa_input.usb", "ReSpeaker 4 Mic", 16_000, (0,) * 6, False, False, "1")
    served = Device(8, source.description, "PipeWire", 6, 0, 16_000, True, False, endpoint=source)
    loopback = replace(served, name="Monitor of ReSpeaker 4 Mic", endpoint=replace(source, is_loopback=True))
    system({"ALSA": {CARD: 6}}, [loopback, served])
    assert find_device("respeaker", "input") == served
    system({"ALSA": {CARD: 6}}, [replace(served, inputs=3)])
    assert find_device("respeaker", "input").name == CARD
    system({"ALSA": {CARD.replace("hw:1", "hw:2"): 6}}, [served])
    with pytest.raises(UsageError, match="Several"):
        find_device("respeaker", "input")
