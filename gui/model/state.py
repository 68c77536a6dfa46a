"""What the controller shows of itself to the window."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, Protocol

from rtbss.frontend import Block, Device, Preset, RunOptions, Session, Snapshot
from rtbss.plugin import Parameter


class View(Protocol):
    """All that the window may do with an engine."""

    @property
    def snapshot(self) -> Snapshot: ...

    def recent(self, since: int = 0) -> list[tuple[int, Block]]: ...


@dataclass(frozen=True)
class PluginInfo:
    summary: str
    parameters: tuple[Parameter, ...] = ()
    is_separator: bool = False


@dataclass(frozen=True)
class Offer:
    """A button beside a message."""

    caption: str
    action: Literal["review", "folder", "again", "retry", "remedy"]
    subject: Any = field(default=None, compare=False)


@dataclass(frozen=True)
class Message:
    text: str
    is_fault: bool = False
    offer: Offer | None = None
    """A message that has one stays until it is used or dismissed."""
    is_about_page: bool = False
    """Then even a fault goes when the user leaves the page."""


@dataclass(frozen=True)
class State:
    options: RunOptions
    """Its preset is a loaded one, or None."""
    view: View | None = None
    """Of the engine that runs, or that ran last."""
    running: bool = False
    preset: Preset | None = None
    """The chain as it runs, also where the options leave the choice to rtbss."""
    samplerate: int = 0
    channels: int = 0
    picked: tuple[int, ...] = ()
    positions: tuple[tuple[float, ...], ...] = ()
    """Of the picked microphones, where they are known."""
    outputs: int = 0
    bypassed: frozenset[str] = frozenset()
    """The ids of the plugins that the user has bypassed."""
    monitoring: bool = False
    recording: Session | None = None
    last_recording: Path | None = None
    devices: tuple[Device, ...] = ()
    installed: tuple[str, ...] = ()
    plugins: Mapping[str, PluginInfo] = field(default_factory=dict)
    """The installed ones, and those that presets have named."""
    presets: Mapping[str, str] = field(default_factory=dict)
    """Descriptions, by the name of a built-in preset or the path of the user's own."""
