"""What PulseAudio or PipeWire has: its sources, sinks and modules. Every call may raise `ServerError`."""

import os
from ctypes import POINTER, c_int, c_uint32
from dataclasses import dataclass
from typing import Any, Literal

from rtbss.io.device.libpulse import INVALID, Client, EndpointInfo, ModuleInfo, ServerInfo, decode

Kind = Literal["source", "sink"]


@dataclass(frozen=True)
class Endpoint:
    """A source or a sink."""

    kind: Kind
    index: int
    name: str
    description: str
    samplerate: int
    positions: tuple[int, ...]
    """Its channel map. A stream with any other would be remixed."""
    is_loopback: bool
    """A source that carries what a sink plays."""
    is_muted: bool
    card: str
    """ALSA's number for the sound card, if it is on one."""


class Server(Client):
    @property
    def product(self) -> str:
        """As in "PulseAudio 16.1" or "PipeWire 1.0.5"."""
        name = self._info("name")
        _, is_pipewire, version = name.partition("PipeWire")
        return f"PipeWire{version.rstrip(')')}" if is_pipewire else f"PulseAudio {self._info('version')}"

    def default(self, kind: Kind) -> str:
        return self._info(f"default_{kind}")

    def set_default(self, kind: Kind, name: str) -> None:
        self.ask(f"set_default_{kind}", name.encode(), kind=c_int, read=bool)

    def preferred(self, kind: Kind) -> str:
        """The name or number of what this process gets if it names nothing."""
        return os.environ.get(f"PULSE_{kind.upper()}") or self.default(kind)

    def endpoints(self, kind: Kind) -> list[Endpoint]:
        def read(pointer: Any) -> Endpoint:
            info = pointer.contents
            return Endpoint(
                kind,
                info.index,
                decode(info.name),
                decode(info.description or info.name),
                info.sample_spec.rate,
                tuple(info.channel_map.map[: info.channel_map.channels]),
                kind == "source" and info.monitor_index != INVALID,
                bool(info.mute),
                decode(self.pa.proplist_gets(info.proplist, b"alsa.card")),
            )

        found = self.ask(f"get_{kind}_info_list", kind=POINTER(EndpointInfo), read=read)
        return [one for one in found if one.positions and one.samplerate]

    def modules(self) -> dict[int, str]:
        """The arguments of each, by its number."""

        def read(pointer: Any) -> tuple[int, str]:
            return pointer.contents.index, decode(pointer.contents.argument)

        return dict(self.ask("get_module_info_list", kind=POINTER(ModuleInfo), read=read))

    def load_module(self, name: str, arguments: str) -> int:
        (number,) = self.ask("load_module", name.encode(), arguments.encode(), kind=c_uint32, read=int)
        if number == INVALID:
            raise self.error()
        return int(number)

    def unload_module(self, number: int) -> None:
        self.ask("unload_module", number, kind=c_int, read=bool)

    def _info(self, field: str) -> str:
        def read(pointer: Any) -> str:
            return decode(getattr(pointer.contents, field))

        return "".join(self.ask("get_server_info", kind=POINTER(ServerInfo), read=read))
