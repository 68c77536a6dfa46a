"""What a front end needs of the host, in one place.

This is not a stable interface: it serves the window that ships with rtbss, and changes along with it.
"""

from rtbss.dsp.health import ChannelState
from rtbss.events import Event
from rtbss.host.builder import PickedInput, build_engine, choose_chain, pick_input
from rtbss.host.config.channels import parse_channels
from rtbss.host.config.checks import MAX_SOURCES
from rtbss.host.config.options import DEMO, InputSpec, RunOptions
from rtbss.host.config.presets import (
    MAX_CHAIN_LENGTH,
    Preset,
    Step,
    built_in_descriptions,
    code_warnings,
    load_preset,
    preview_preset,
    save_preset,
)
from rtbss.host.engine.engine import Engine
from rtbss.host.engine.snapshot import Snapshot
from rtbss.host.loader.registry import code_digest, load_plugin, plugin_names, summary
from rtbss.host.signals import ENDING_SIGNALS
from rtbss.io.atomic import replacing
from rtbss.io.blocks import Block
from rtbss.io.device.devices import Device, list_devices
from rtbss.io.record.session import Session, unused_folder
