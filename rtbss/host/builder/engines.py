"""Builds a live run: an engine with its input, its chain and its sinks."""

from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from rtbss.events import EventQueue
from rtbss.host.analysis.rig import RigAdvisor
from rtbss.host.analysis.verdict import Verdict
from rtbss.host.builder.chains import build_chain, choose_chain
from rtbss.host.builder.destinations import check_destinations
from rtbss.host.builder.inputs import PickedInput, pick_input
from rtbss.host.builder.verdicts import task_of
from rtbss.host.chain.supervisor import Supervisor
from rtbss.host.config.late_channels import late_frames
from rtbss.host.config.options import RunOptions
from rtbss.host.config.selection import needs_sample
from rtbss.host.engine.engine import Engine
from rtbss.io.blocks import Input
from rtbss.io.device.virtual import VirtualMicrophones
from rtbss.io.read.waiting import WaitingInput
from rtbss.io.record.pipe import PipeOutput

_JUDGED_SECONDS = 2


def build_engine(options: RunOptions, picked: PickedInput | None = None) -> Engine:
    """Ready to `start`. `picked` stands in for the options' input, and is closed along with the engine."""
    check_destinations(options, options.record)
    picked = picked or pick_input(options)
    events, rate = EventQueue(), picked.input.samplerate
    for event in picked.events:
        events.post(event.kind, event.text)
    supervisor = Supervisor(events, is_timed=not picked.input.waits)
    with ExitStack() as opened:
        opened.callback(picked.input.close)
        if options.late:
            picked = replace(picked, input=_wait_for_late_channels(picked, options.late))
        chain = build_chain(options, rate, len(picked.channels), picked.sample, supervisor)
        opened.pop_all()
    # A pipe's reader is promised one stream, and parameters and models belong to one preset.
    is_fixed = options.pipe is not None or options.params or options.model or picked.sample is not None
    is_provisional = options.may_reselect and needs_sample(options.preset, chain.setup) and not is_fixed
    engine = Engine(
        picked.input,
        picked.channels,
        chain,
        supervisor,
        duration=options.duration,
        history=max(options.history, (_JUDGED_SECONDS + 1) * is_provisional),
        positions=picked.positions,
    )
    engine.is_provisional = is_provisional
    with ExitStack() as opened:
        opened.callback(engine.close)
        advisor = RigAdvisor(options, lambda: engine.chain.preset, rate, picked.channels, events)
        if advisor.is_needed:
            engine.add_sink(advisor)
        engine.verdict = Verdict(
            rate,
            len(picked.channels),
            lambda: task_of(engine.chain, options, engine.bypassed),
            events,
            is_live=True,
        )
        engine.add_sink(engine.verdict)  # before any recording, which so gets its last warnings
        _connect_sinks(engine, options)
        opened.pop_all()
    return engine


def _wait_for_late_channels(picked: PickedInput, late: Mapping[int, float]) -> Input:
    frames = np.zeros(picked.input.channels, int)
    frames[picked.channels] = late_frames(late, picked.channels, picked.input.samplerate)
    return WaitingInput(picked.input, frames.tolist())


def _connect_sinks(engine: Engine, options: RunOptions) -> None:
    rate, outputs = engine.input.samplerate, engine.chain.outputs
    if options.monitor is not None:
        engine.monitor(options.monitor, options.monitor_buffer)
    if options.output_device is not None:
        engine.play_sources(options.output_device, options.monitor_buffer)
    if options.virtual_mics:
        engine.add_realtime_sink(microphones := VirtualMicrophones(outputs, rate, engine.events.post))
        engine.events.post("info", f"Other programs can now record from {', '.join(microphones.names)}.")
    if options.pipe is not None:
        engine.add_sink(
            PipeOutput(options.pipe, rate, outputs, options.encoding, headerless=not options.pipe_header)
        )
    if options.record is not None:  # last, so that no refusal leaves an empty recording behind
        engine.record(options.record, encoding=options.encoding, overwrite=options.overwrite, mix=options.mix)


def reselect_preset(engine: Engine, options: RunOptions) -> None:
    """Pick a provisional preset again once there is sound to judge by. Call it now and then."""
    if not engine.is_provisional:
        return
    heard = [block.input for _, block in engine.recent() if block.input is not None and block.input.any()]
    if sum(map(len, heard)) < _JUDGED_SECONDS * engine.input.samplerate:
        return
    engine.is_provisional, sample = False, np.concatenate(heard)
    preset, setup = choose_chain(
        replace(options, preset=None), engine.input.samplerate, sample.shape[1], sample
    )
    if preset.name != engine.chain.preset.name:
        engine.events.post("info", f"The channels are a panned mix. Changing to the preset {preset.name}.")
        engine.change(preset, setup.sources or "auto")
