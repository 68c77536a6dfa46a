"""Where a live run's sound goes. Only the processing thread changes this."""

from collections.abc import Iterable
from typing import Protocol

from rtbss.audio import Audio, finite
from rtbss.errors import Error
from rtbss.events import EventQueue
from rtbss.host.engine.monitor_mix import MonitorMix
from rtbss.io.blocks import Block
from rtbss.io.device.monitor import Monitor, SourceChannels
from rtbss.io.device.playback import Playback
from rtbss.io.record.buffered import BufferedSink
from rtbss.io.record.pipe import PipeClosed


class RealtimeSink(Protocol):
    """Takes the outputs the moment that they exist, and never waits."""

    def play(self, outputs: Audio, /) -> None: ...

    def close(self) -> None: ...


class Sinks:
    """A sink that fails is reported and stays here, idle, since closing it may block."""

    def __init__(self, events: EventQueue, samplerate: int) -> None:
        self.mix = MonitorMix(samplerate)
        self.monitor: Monitor | None = None
        self.source_channels: SourceChannels | None = None
        self.is_pipe_closed = False
        self.realtime: list[RealtimeSink] = []
        self.buffered: tuple[BufferedSink, ...] = ()
        self.error: Error | None = None
        """The first failure of a buffered sink."""
        self._events = events
        self._reported: set[BufferedSink] = set()

    def swap_monitor(self, monitor: Monitor | None) -> Monitor | None:
        """Returns the one before, for the caller to close."""
        before, self.monitor = self.monitor, monitor
        return before

    def swap_source_channels(self, channels: SourceChannels | None) -> SourceChannels | None:
        """Returns the one before, for the caller to close."""
        before, self.source_channels = self.source_channels, channels
        return before

    @property
    def is_monitoring(self) -> bool:
        return self.monitor is not None

    @property
    def playbacks(self) -> list[Playback]:
        return [one for one in (self.monitor, self.source_channels) if one is not None]

    @property
    def is_heard(self) -> bool:
        """Whether anything takes the outputs the moment that they exist."""
        return bool(self.playbacks or self.realtime)

    def add(self, sink: BufferedSink, past: Iterable[Block]) -> None:
        sink.put_past(past)
        self.buffered += (sink,)

    def remove(self, sink: BufferedSink) -> None:
        self.report_failures()
        self.buffered = tuple(other for other in self.buffered if other is not sink)
        self._reported.discard(sink)

    def play(self, inputs: Audio, outputs: Audio, found: int) -> None:
        """Only the outputs that are `found` get a place in the monitor's stereo image."""
        if self.monitor is not None:
            self.monitor.play(self.mix.stereo(finite(inputs[:, :1]), outputs[:, :found]))
        if self.source_channels is not None:
            self.source_channels.play(outputs)
        for sink in self.realtime:
            sink.play(outputs)

    def write(self, block: Block) -> bool:
        """False if any sink had no room for it."""
        taken = [sink.put(block) for sink in self.buffered]
        return all(taken)

    def report_failures(self) -> None:
        for sink in self.buffered:
            if isinstance(sink.error, PipeClosed):
                self.is_pipe_closed = True
            elif sink.error is not None and sink not in self._reported:
                self._reported.add(sink)
                self.error = self.error or sink.error
                self._events.post("sink-failed", str(sink.error))
