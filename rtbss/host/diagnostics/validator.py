"""Holds a plugin to the contract, by running it as the host would."""

import time
from collections.abc import Iterable, Iterator
from contextlib import closing
from itertools import cycle
from typing import Any

import numpy as np

from rtbss.errors import Error, UsageError
from rtbss.host.chain.chain import Chain
from rtbss.host.chain.instance import PluginInstance, check_reading
from rtbss.host.chain.process_settings import one_blas_thread
from rtbss.host.config.checks import check_setup
from rtbss.host.config.presets import Preset, Step
from rtbss.host.diagnostics.delay_probe import measure_delay
from rtbss.host.diagnostics.findings import Finding
from rtbss.host.diagnostics.signals import awkward_signals, talk
from rtbss.plugin import Audio, Setup

_RATES = (16_000, 48_000, 44_100)
_CHANNELS_AND_SOURCES = ((2, 2), (1, 2), (4, 2), (1, 1), (3, 2), (6, 2), (8, 2), (2, 1), (2, 3), (4, 4))
_EVEN_BLOCKS, _UNEVEN_BLOCKS = (256,), (1, 7, 1000, 2, 64, 333, 4099)
_UPDATES = 4
_SHORTEST_SECONDS, _LONGEST_SECONDS = 2, 60
_SAME_DB = -80


def accepted_setup(step: Step, samplerate: int | None, channels: int | None, sources: int | None) -> Setup:
    """The first common setup that the plugin takes, keeping to whatever is given."""
    setups = [
        check_setup(
            rate if samplerate is None else samplerate,
            count if channels is None else channels,
            wanted if sources is None else sources,
        )
        for rate in _RATES
        for count, wanted in _CHANNELS_AND_SOURCES
    ]
    refusals = []
    for setup in dict.fromkeys(setups):
        try:
            _alone(step, setup).close()
        except UsageError as refusal:
            refusals.append(refusal)
        else:
            return setup
    raise UsageError(
        f"It takes no setup that was tried. {refusals[0]} Give one with --rate, --channels and --sources."
    )


def check_plugin(step: Step, setup: Setup) -> list[Finding]:
    with one_blas_thread():
        try:
            first = _Trial(step, setup)
            signal = talk(setup, first.frames_needed())
            out = first.run(signal, _EVEN_BLOCKS)
        except Error as error:
            return [Finding("finite output", False, f"On speech: {error}")]
        # This goes before the repeats, so that they show what a used plugin leaves behind.
        finite = _finite_output(step, setup)
        reset = _repeat("reset", "a new plugin after a used one", step, setup, signal, _EVEN_BLOCKS, out)
        blocks = Finding("block size", None, "It cannot be judged until the output repeats.")
        if reset.ok:
            blocks = _repeat(
                "block size", "blocks of 1 to 4099 frames", step, setup, signal, _UNEVEN_BLOCKS, out
            )
    return [blocks, _latency(first.instance, signal, out), reset, finite, first.load(len(signal))]


def _alone(step: Step, setup: Setup) -> Chain:
    return Chain(Preset(step.id, "", (step,)), setup)


class _Trial:
    """One plugin from start to close, with the processor time of its two sides."""

    def __init__(self, step: Step, setup: Setup) -> None:
        self.chain = _alone(step, setup)
        (self.instance,) = self.chain.instances
        self._seconds = self._learning_seconds = 0.0
        self._process, self._learn = self.instance.plugin.process, self.instance.plugin.learn
        self.instance.plugin.process = self._checked_process  # type: ignore[method-assign]
        self.instance.plugin.learn = self._timed_learn  # type: ignore[method-assign]

    def frames_needed(self) -> int:
        """Enough for several models to take effect."""
        plugin, rate = self.instance.plugin, self.instance.plugin.setup.samplerate
        wanted = max(_UPDATES * plugin.learn_interval, _SHORTEST_SECONDS * rate) + 2 * self.instance.latency
        return min(wanted, _LONGEST_SECONDS * rate)

    def _checked_process(self, block: Audio) -> Audio:
        lent = block.copy()
        out = self._process(lent)
        if not np.array_equal(lent, block):
            raise ValueError("process wrote into its input, which belongs to the caller. Work on a copy")
        return out

    def _timed_learn(self, audio: Audio) -> Any:
        began = time.thread_time()
        model = self._learn(audio)
        self._learning_seconds += time.thread_time() - began
        return model

    def run(self, signal: Audio, sizes: Iterable[int]) -> Audio:
        with closing(self.chain):
            return self.feed(signal, sizes)

    def feed(self, signal: Audio, sizes: Iterable[int]) -> Audio:
        outs = []
        for block in _cut(signal, sizes):
            began = time.thread_time()
            outs.append(self.chain.process(block))
            self._seconds += time.thread_time() - began
        with self.instance.wrap_plugin_errors():
            for reading in self.instance.plugin.readings():
                if check_reading(reading) is None:
                    raise ValueError(f"{reading!r} is not a Reading with values of its kind's shape")
                if not np.isfinite(reading.values).all():
                    raise ValueError(f"the reading {reading.name!r} is NaN or infinite")
        return np.concatenate(outs)

    def load(self, frames: int) -> Finding:
        duration = frames / self.instance.plugin.setup.samplerate
        share = (self._seconds - self._learning_seconds) / duration
        detail = f"process takes {share:.1%} of a core"
        if self.instance.plugin.learn_interval:
            detail += f", and learn {self._learning_seconds / duration:.1%} of another"
        return Finding("load", share < 1, f"{detail}.")


def _cut(signal: Audio, sizes: Iterable[int]) -> Iterator[Audio]:
    start, endless = 0, cycle(sizes)
    while len(block := signal[start : start + next(endless)]):
        start += len(block)
        yield block


def _repeat(
    check: str, how: str, step: Step, setup: Setup, signal: Audio, sizes: Iterable[int], first: Audio
) -> Finding:
    try:
        again = _Trial(step, setup).run(signal, sizes)
    except Error as error:
        return Finding(check, False, f"With {how}: {error}")
    if again.shape != first.shape:
        return Finding(check, False, f"With {how}, the number of outputs changes.")
    differs = (np.abs(again - first) > np.abs(first).max() * 10 ** (_SAME_DB / 20)).any(axis=1)
    if differs.any():
        return Finding(check, False, f"With {how}, the output differs from frame {differs.argmax()} on.")
    return Finding(check, True, f"The output is the same with {how}.")


def _finite_output(step: Step, setup: Setup) -> Finding:
    doing = "At the start"
    try:
        trial = _Trial(step, setup)
        with closing(trial.chain):
            instance = trial.instance
            frames = min(instance.plugin.learn_interval, 10 * setup.samplerate) + setup.samplerate // 10
            for name, signal in awkward_signals(setup, frames).items():
                doing = f"On {name}"
                trial.feed(signal, _EVEN_BLOCKS)
            for button in (parameter.name for parameter in instance.plugin.parameters if parameter.button):
                doing = f"After pressing {button}"
                instance.set(button, True)
                trial.feed(talk(setup, frames), _EVEN_BLOCKS)
    except Error as error:
        return Finding("finite output", False, f"{doing}: {error}")
    return Finding("finite output", True, "Silence, clipping, DC, a whisper and bad channels do no harm.")


def _latency(instance: PluginInstance, signal: Audio, out: Audio) -> Finding:
    plugin, parts = instance.plugin, [out]
    if plugin.learn_interval:
        # A separator passes its input on until it has learned, which would hide a late model.
        is_early = (np.arange(len(out)) < len(out) * 0.6)[:, None]
        parts = [out * is_early, out * ~is_early]
    delays = [measure_delay(signal[:, 0], part) for part in parts]
    for delay in filter(None, delays):
        rise = delay.peak - delay.onset
        is_filter = instance.latency < delay.peak and 2 * abs(delay.onset - instance.latency) <= rise
        if delay.peak != instance.latency and (plugin.learn_interval or not is_filter):
            measured = delay.peak - (instance.latency - plugin.latency)
            return Finding("latency", False, f"It declares {plugin.latency} frames, and has {measured}.")
    if delays[-1] is None:
        return Finding("latency", None, "The output is too unlike the input to measure it.")
    milliseconds = 1000 * instance.latency / plugin.setup.samplerate
    return Finding(
        "latency", True, f"{plugin.latency} frames, as declared; {milliseconds:.1f} ms with its hop."
    )
