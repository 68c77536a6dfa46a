"""What a front end needs of the host, in one place.

This is not a stable interface: it serves the window that ships with rtbss, and changes along with it.
"""

from rtbss.host.config.channels import checked_channels, parse_channels
from rtbss.host.config.checks import MAX_SOURCES, checked_setup
from rtbss.host.config.selection import choose_preset
from rtbss.host.engine.engine import Engine
from rtbss.host.builder.inputs import Choice, from_demo, from_device, from_file
from rtbss.host.config.presets import (
    MAX_CHAIN_LENGTH,
    Preset,
    Step,
    built_in_descriptions,
    load_preset,
    notices,
    preview_preset,
    save_preset,
)
from rtbss.host.loader.registry import load_plugin, plugin_names, summary
from rtbss.host.engine.snapshot import Snapshot
from rtbss.io.atomic import replacing
from rtbss.demo import demo_scene
from rtbss.io.device.devices import Device, list_devices
from rtbss.io.blocks import Piece
from rtbss.io.record.session import Session, unused_folder

__all__ = [
    "MAX_CHAIN_LENGTH",
    "MAX_SOURCES",
    "Choice",
    "Device",
    "Engine",
    "Piece",
    "Preset",
    "Session",
    "Snapshot",
    "Step",
    "built_in_descriptions",
    "checked_channels",
    "checked_setup",
    "choose_preset",
    "demo_scene",
    "from_demo",
    "from_device",
    "from_file",
    "list_devices",
    "load_plugin",
    "load_preset",
    "notices",
    "parse_channels",
    "plugin_names",
    "preview_preset",
    "replacing",
    "save_preset",
    "summary",
    "unused_folder",
]
