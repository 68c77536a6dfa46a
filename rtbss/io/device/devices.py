"""Lists the devices of PortAudio and of the sound server as one, and finds them by name."""

import os
import re
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any, Literal

from rtbss.errors import UsageError
from rtbss.io.device.libpulse import ServerError
from rtbss.io.device.portaudio import scan
from rtbss.io.device.server import Endpoint, Server

Direction = Literal["input", "output"]

JACK, MME, WASAPI = "JACK Audio Connection Kit", "MME", "Windows WASAPI"
_OLDER_WINDOWS_APIS = (MME, "Windows DirectSound", "Windows WDM-KS")
_SERVER_ALIASES = ("pulse", "pipewire", "default")
_ANY_COUNT = 32  # ALSA's software devices claim this many channels or more, whatever lies behind them


@dataclass(frozen=True)
class Device:
    index: int
    name: str
    api: str
    inputs: int
    outputs: int
    samplerate: int
    is_default_input: bool
    is_default_output: bool
    inputs_known: bool = True
    """False for a software device that makes up as many channels as it is asked for."""
    behind: str = ""
    """Other names for its microphone, by which an array can be recognised."""
    endpoint: Endpoint | None = None
    """The source or sink to open, if the sound server has it."""
    is_alias: bool = False
    """Whether it stands for the sound server's default, as ALSA's "pulse" does."""
    is_hidden: bool = False
    """Whether it is left out of lists, because another entry reaches the same hardware better."""

    @property
    def is_loopback(self) -> bool:
        """Whether it records what an output plays, and so is no microphone."""
        return self.endpoint is not None and self.endpoint.is_loopback

    def channels(self, direction: Direction) -> int:
        return self.inputs if direction == "input" else self.outputs

    def is_default(self, direction: Direction) -> bool:
        return self.is_default_input if direction == "input" else self.is_default_output


def list_devices() -> list[Device]:
    """One entry for each. While a PortAudio stream is open, PortAudio's are as they were before it opened."""
    return [device for device in _all_devices("input") if not device.is_hidden]


def _all_devices(direction: Direction) -> list[Device]:
    """An alias has a source and a sink, and gets the endpoint for that direction."""
    devices = portaudio_devices(*scan())
    if not (served := server_devices(len(devices))):
        return devices
    source, sink = (next((d for d in served if d.is_default(way)), None) for way in ("input", "output"))
    for position, device in enumerate(devices):
        if source:
            device = replace(device, is_default_input=False)
        if sink:
            device = replace(device, is_default_output=False)
        if device.api == "ALSA" and device.name in _SERVER_ALIASES and not _is_hardware(device):
            device = _as_alias(device, source, sink, direction)
        devices[position] = replace(device, is_hidden=device.is_hidden or device.api == "PulseAudio")
    return devices + served


def _is_hardware(device: Device) -> bool:
    return max(device.inputs, device.outputs) < _ANY_COUNT


def _as_alias(device: Device, source: Device | None, sink: Device | None, direction: Direction) -> Device:
    target = source if direction == "input" else sink
    return replace(
        device,
        inputs=source.inputs if source else 0,
        outputs=sink.outputs if sink else 0,
        samplerate=target.samplerate if target else device.samplerate,
        inputs_known=True,
        behind=f"{source.name} {source.behind}" if source else "",
        endpoint=target.endpoint if target else None,
        is_alias=True,
    )


def portaudio_devices(
    infos: list[dict[str, Any]], apis: list[dict[str, Any]], defaults: tuple[int, ...]
) -> list[Device]:
    """Windows offers each device through four APIs. WASAPI has the full name and the least delay."""
    wasapi = next((api for api in apis if api["name"] == WASAPI and api["devices"]), None)
    if wasapi:
        defaults = wasapi["default_input_device"], wasapi["default_output_device"]
    full_names = [info["name"] for info in infos if apis[info["hostapi"]] is wasapi]
    devices = []
    for info in infos:
        index, name, api = info["index"], info["name"], apis[info["hostapi"]]["name"]
        inputs, outputs = info["max_input_channels"], info["max_output_channels"]
        rate, is_default = round(info["default_samplerate"]), (index == defaults[0], index == defaults[1])
        uncut = {full for full in full_names if api == MME and full.startswith(name)}
        devices.append(
            Device(
                *(index, name, api, inputs, outputs, rate, *is_default),
                inputs_known=not (api == "ALSA" and inputs >= _ANY_COUNT and "hw:" not in name),
                behind=uncut.pop() if len(uncut) == 1 else "",
                is_hidden=wasapi is not None and api in _OLDER_WINDOWS_APIS,
            )
        )
    return devices


def server_devices(first_index: int = 0) -> list[Device]:
    """The sound server's sources and sinks, by the names that the desktop shows. None without a server."""
    try:
        with Server() as server:
            endpoints = server.endpoints("source") + server.endpoints("sink")
            preferred = {"source": server.preferred("source"), "sink": server.preferred("sink")}
            api = server.product.split()[0]
    except ServerError:
        return []
    uses, devices = Counter((one.kind, one.description) for one in endpoints), []
    for index, one in enumerate(endpoints, first_index):
        name = one.description if uses[one.kind, one.description] == 1 else f"{one.description} ({one.name})"
        is_source, is_default = one.kind == "source", preferred[one.kind] in (one.name, str(one.index))
        counts = (len(one.positions), 0) if is_source else (0, len(one.positions))
        defaults = is_default and is_source, is_default and not is_source
        devices.append(Device(index, name, api, *counts, one.samplerate, *defaults, True, one.name, one))
    return devices


def find_device(name: str | None, direction: Direction) -> Device:
    """The device with that name, part of a name, or number. None is the system's default."""
    usable = [d for d in _all_devices(direction) if d.channels(direction)]
    shown = [d for d in usable if not d.is_hidden] or usable
    if not usable:
        wanted = "" if name is None else f", so none is called {name!r}"
        raise UsageError(
            f"There is no {direction} device{wanted}. Plug one in and see `rtbss devices`, or try the demo."
        )
    if name is None or (name == "default" and all(d.name != name for d in usable)):
        defaults = [d for d in shown if d.is_default(direction)]
        variable = "PULSE_SOURCE" if direction == "input" else "PULSE_SINK"
        if not defaults and os.environ.get(variable) and any(d.endpoint for d in shown):
            raise UsageError(
                f"{variable} names {os.environ[variable]!r}, which the sound server does not have. "
                "Plug it in, or choose from `rtbss devices`."
            )
        return (defaults or shown)[0]
    matches = [d for d in usable if name == str(d.index)] or _matches(name, shown) or _matches(name, usable)
    if len({d.name for d in matches}) == 1:
        return matches[0]
    offer = ", ".join(repr(d.name) for d in matches or shown)
    problem = f"Several {direction} devices match" if matches else f"No {direction} device is called"
    raise UsageError(f"{problem} {name!r}. Choose from: {offer}. See `rtbss devices`.")


def _matches(name: str, devices: list[Device]) -> list[Device]:
    """A card can show up as the server's source, as its loopback, and through ALSA or JACK. That is one."""

    def names(device: Device) -> list[str]:
        return (
            [device.name, device.endpoint.name] if device.endpoint and not device.is_alias else [device.name]
        )

    matches = [d for d in devices if name in names(d)] or [
        d for d in devices if any(name.casefold() in one.casefold() for one in names(d))
    ]
    matches = [d for d in matches if d.is_alias or not d.is_loopback] or matches
    served = [d for d in matches if d.endpoint and not d.is_alias]
    if len(served) != 1:
        return matches
    (device,) = served
    assert device.endpoint is not None
    direct = [d for d in matches if f"(hw:{device.endpoint.card}," in d.name]
    others = [d for d in matches if "(hw:" in d.name and d not in direct]
    # The server's profile for the card may leave microphones out.
    return [*([d for d in direct if d.inputs > device.inputs > 0] or served), *others]


def find_again(device: Device, direction: Direction) -> Device | None:
    """The very same device after it has been away, with as many channels. Never one that resembles it."""
    if device.endpoint is not None:
        same = [d for d in server_devices() if d.behind == device.endpoint.name]
    else:
        lasting = _lasting_name(device)
        same = [d for d in portaudio_devices(*scan()) if (d.api, _lasting_name(d)) == (device.api, lasting)]
        same.sort(key=lambda d: d.name != device.name)
    return next((d for d in same if d.channels(direction) == device.channels(direction)), None)


def _lasting_name(device: Device) -> str:
    """Without what changes with the socket: ALSA's card number, and the "2- " that Windows puts in."""
    return re.sub(r"(?<=\(hw:)\d+|(?<=\()\d+- ", "", device.name)
