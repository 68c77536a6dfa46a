"""What a front end needs of the host, in one place.

This is not a stable interface: it serves the window that ships with rtbss, and changes along with it.
"""

from rtbss.dsp.crosstalk import grade
from rtbss.dsp.health import ChannelState
from rtbss.dsp.limiter import Limiter
from rtbss.events import Event
from rtbss.host.analysis.rig import is_known_array
from rtbss.host.builder import PickedInput, build_engine, choose_chain, pick_input
from rtbss.host.builder.whole_input import open_whole
from rtbss.host.config.arrays import Array, built_in_arrays, load_array
from rtbss.host.config.channels import parse_channels
from rtbss.host.config.checks import MAX_SOURCES
from rtbss.host.config.late_channels import parse_late
from rtbss.host.config.options import DEMO, InputSpec, RunOptions
from rtbss.host.config.presets import (
    MAX_CHAIN_LENGTH,
    SITUATIONS,
    Preset,
    Step,
    built_in_descriptions,
    code_warnings,
    load_preset,
    preview_preset,
    save_preset,
)
from rtbss.host.engine.engine import Engine
from rtbss.host.engine.monitor_mix import MonitorMix
from rtbss.host.engine.snapshot import Snapshot
from rtbss.host.loader.registry import code_digest, load_plugin, plugin_names, summary
from rtbss.host.offline.background import BackgroundJob
from rtbss.host.offline.jobs import Job
from rtbss.host.signals import ENDING_SIGNALS
from rtbss.io.atomic import replacing
from rtbss.io.blocks import Block
from rtbss.io.device.devices import WASAPI, Device, find_device, list_devices
from rtbss.io.device.playback import Player as OutputStream
from rtbss.io.device.portaudio_streams import PortAudioPlayer
from rtbss.io.device.server_streams import ServerPlayer
from rtbss.io.read.files import AudioFile
from rtbss.io.read.pcm import PcmFormat
from rtbss.io.record.flac import write_flac
from rtbss.io.record.session import ENCODINGS, Session, is_recorded_name, unused_folder
from rtbss.io.record.session import FORMAT as SESSION_FORMAT
from rtbss.io.record.wav import WavWriter
