"""Runs a LADSPA effect as a plugin, with an instance of its own for each source."""

import ctypes
import threading
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from rtbss.errors import UsageError
from rtbss.host.loader.ladspa.library import Descriptor, decoded, find_effect
from rtbss.host.loader.ladspa.ports import Port, ports_of
from rtbss.plugin import Audio, Plugin, Reading, Setup

# Many effects smooth their controls once per call, so only equal calls give repeatable sound.
_HOP = 64
_LARGEST = float(np.finfo(np.float32).max)


def ladspa_plugin(path: Path, label: str) -> type[Plugin]:
    effect = find_effect(path, label)
    ports, name = ports_of(effect), decoded(effect.label)
    if {port.is_input for port in ports if port.is_audio} != {True, False}:
        raise UsageError(f"{name} in {path} is no effect: it needs an audio input and output. Pick another.")
    members = {
        "__doc__": decoded(effect.name),
        "parameters": tuple(port.parameter() for port in ports if port.is_input and not port.is_audio),
        "_effect": effect,
        "_ports": ports,
    }
    return type(name, (_Ladspa,), members)


class _Ladspa(Plugin):
    hop = _HOP
    _effect: ClassVar[Descriptor]
    _ports: ClassVar[list[Port]]

    def __init__(self, setup: Setup, params: Mapping[str, Any]) -> None:
        super().__init__(setup, params)
        # A row for each port of each instance. A control uses the first value of its row.
        self._buffers = np.zeros((setup.channels, len(self._ports), _HOP), np.float32)
        self._inputs = [port.index for port in self._ports if port.is_audio and port.is_input]
        self._output = next(port.index for port in self._ports if port.is_audio and not port.is_input)
        self._meters = {port.name: port.index for port in self._ports if not (port.is_audio or port.is_input)}
        self._running = threading.Lock()
        self._handles: list[int] = []
        self._set_controls(params)
        try:
            self.latency = self._reported_latency()
            for buffers in self._buffers:
                self._handles.append(self._started(buffers))
        except ValueError:
            self.close()
            raise

    def _set_controls(self, params: Mapping[str, Any]) -> None:
        self._applied = params
        defaults = {parameter.name: parameter.default for parameter in self.parameters}
        for port in self._ports:
            if port.is_input and not port.is_audio:
                value = np.clip(float(params[port.name]), -_LARGEST, _LARGEST)
                # By identity, so that the same number from the user stays as it was given.
                if port.follows_rate and params[port.name] is defaults[port.name]:
                    value = port.default_at(self.setup.samplerate)
                if not isinstance(params[port.name], bool):
                    value = np.clip(value, *port.bounds(self.setup.samplerate))
                self._buffers[:, port.index, 0] = value

    def _started(self, buffers: Audio) -> int:
        effect, rate = self._effect, self.setup.samplerate
        handle: int | None = effect.instantiate(ctypes.addressof(effect), rate)
        if not handle:
            raise ValueError(f"it does not start at {rate} Hz. Try another rate, such as 48000.")
        for index, row in enumerate(buffers):
            effect.connect_port(handle, index, row.ctypes.data)
        if effect.activate:
            effect.activate(handle)
        return handle

    def _end(self, handle: int) -> None:
        for step in (self._effect.deactivate, self._effect.cleanup):
            if step:
                step(handle)

    def _reported_latency(self) -> int:
        """By custom it is an output called "latency", which is only written by a run."""
        if (index := self._meters.pop("latency", None)) is None:
            return 0
        buffers = self._buffers[0].copy()
        handle = self._started(buffers)
        self._effect.run(handle, _HOP)
        self._end(handle)
        frames = float(buffers[index, 0])
        if not 0 <= frames <= 10 * self.setup.samplerate:
            raise ValueError(f"it reports a latency of {frames:g} frames. Check its parameters.")
        return round(frames)

    def process(self, block: Audio) -> Audio:
        if (params := self.params) is not self._applied:
            self._set_controls(params)
        for index in self._inputs:
            self._buffers[:, index] = block.T
        with self._running:
            for handle in self._handles:
                self._effect.run(handle, _HOP)
        return self._buffers[:, self._output].T

    def readings(self) -> list[Reading]:
        return [
            Reading(name, "per-output", np.nan_to_num(self._buffers[:, index, 0]))
            for name, index in self._meters.items()
        ]

    def close(self) -> None:
        # An effect that hangs is still inside `run`, and freeing it there would crash the program.
        if self._running.acquire(blocking=False):
            while self._handles:
                self._end(self._handles.pop())
            self._running.release()
