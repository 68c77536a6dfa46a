"""Builds the chain that the options ask for."""

from contextlib import ExitStack
from pathlib import Path

from rtbss.audio import Audio, finite
from rtbss.errors import UsageError
from rtbss.events import EventQueue
from rtbss.host.chain.chain import Chain
from rtbss.host.chain.models import check_saving, load_model
from rtbss.host.chain.supervisor import Supervisor
from rtbss.host.config.checks import check_audio, check_setup
from rtbss.host.config.options import RunOptions
from rtbss.host.config.presets import Preset
from rtbss.host.config.remedies import how_to_pick_one
from rtbss.host.config.selection import ONE_CHANNEL, advice_on, choose_preset
from rtbss.io.read.files import read_at
from rtbss.plugin import Setup

_EXAMPLE_SECONDS = 120


def choose_chain(
    options: RunOptions, samplerate: int, channels: int, sample: Audio | None = None
) -> tuple[Preset, Setup]:
    """`sample` is some of the sound, by which a preset is picked if the options name none."""
    setup = check_setup(samplerate, channels, options.source_count)
    return choose_preset(options.preset, setup, options.params, sample), setup


def build_chain(
    options: RunOptions,
    samplerate: int,
    channels: int,
    sample: Audio | None = None,
    supervisor: Supervisor | None = None,
    events: EventQueue | None = None,
) -> Chain:
    """Compiled, with the model loaded and the examples learned. It posts to `events`, or its supervisor's."""
    preset, setup = choose_chain(options, samplerate, channels, sample)
    if setup.channels > 1 and preset.chain[0].plugin in ONE_CHANNEL:
        raise UsageError(
            f"The preset {preset.name!r} takes one channel, not {setup.channels}. "
            f"Pick one, as with {how_to_pick_one(options.caller)}."
        )
    chain = Chain(preset, setup, supervisor, events=events)
    with ExitStack() as opened:
        opened.callback(chain.close)
        if options.save_model is not None:
            check_saving(chain.preset.name, chain.instances)
        if options.model is not None:
            load_model(options.model, chain.instances)
        for number, given in options.examples.items():
            audio = (
                read_at(given, chain.setup.samplerate, _EXAMPLE_SECONDS) if isinstance(given, Path) else given
            )
            chain.learn_example(number, finite(check_audio(audio)))
        opened.pop_all()
    if advice := advice_on(chain.preset):
        chain.events.post("info", advice)
    return chain
