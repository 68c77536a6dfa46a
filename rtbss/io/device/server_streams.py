"""Streams that stay on one source or sink of a sound server. Only libpulse's own thread serves them."""

import ctypes
import threading

from rtbss.audio import Audio
from rtbss.errors import Fault
from rtbss.io.device.devices import Device
from rtbss.io.device.libpulse import (
    FLOAT32,
    INVALID,
    BufferAttributes,
    ChannelMap,
    Client,
    SampleSpec,
    ServerError,
)
from rtbss.io.device.portaudio_streams import new_ring

_AUTO_TIMING_UPDATE, _NO_REMIX, _DONT_MOVE = 0x8, 0x20, 0x200
_ADJUST_LATENCY, _EARLY_REQUESTS = 0x2000, 0x4000
_READY = 2
_MONO, _STEREO = (0,), (1, 2)
_PERIOD_SECONDS = 0.004
_COLLECT_SECONDS = 0.1
_SAMPLE_BYTES = 4
_MAX_QUEUE_BYTES = 4 << 20  # of a stream, on both servers


class _Stream:
    """At the endpoint's own rate. When the endpoint goes, the stream ends: it is never moved to another."""

    def __init__(self, device: Device, positions: tuple[int, ...], capacity: float = 0) -> None:
        assert device.endpoint is not None
        self.rate, self.channels = device.endpoint.samplerate, len(positions)
        self.period = round(_PERIOD_SECONDS * self.rate)
        self._endpoint, self._frame_bytes = device.endpoint, _SAMPLE_BYTES * self.channels
        self._name, self._stream = self._endpoint.name.encode(), None
        self._latency, self._timed = 0.0, -1
        try:
            self._client = Client()
            self._pa = self._client.pa
            try:
                self._connect(positions, round(capacity * self.rate))
            except BaseException:
                _Stream.close(self)
                raise
        except ServerError as error:
            raise Fault(
                f"Cannot open {device.name!r}: {error}. Check that it is there, with `rtbss devices`."
            ) from error

    def _connect(self, positions: tuple[int, ...], capacity: int) -> None:
        pa, period = self._pa, self.period * self._frame_bytes
        layout = ChannelMap(len(positions))
        layout.map[: len(positions)] = positions
        spec = SampleSpec(FLOAT32, self.rate, len(positions))
        flags = _AUTO_TIMING_UPDATE | _DONT_MOVE | _NO_REMIX * (positions == self._endpoint.positions)
        with self._client.locked():
            if not (stream := pa.stream_new(self._client.context, b"rtbss", spec, layout)):
                raise self._client.error()
            self._stream = stream
            if self._endpoint.kind == "source":
                sizes = BufferAttributes(INVALID, INVALID, INVALID, INVALID, period)
                status = pa.stream_connect_record(stream, self._name, sizes, flags | _ADJUST_LATENCY)
            else:  # the sink then holds one period, however much room the stream has
                sizes = BufferAttributes(INVALID, capacity * self._frame_bytes, period, period, INVALID)
                flags |= _EARLY_REQUESTS
                status = pa.stream_connect_playback(stream, self._name, sizes, flags, None, None)
        if status < 0:
            raise self._client.error()
        self._client.wait(lambda: pa.stream_get_state(stream) >= _READY)
        if not self.is_active:
            raise self._client.error()

    @property
    def is_active(self) -> bool:
        with self._client.locked():
            return self._is_in_place()

    def _is_in_place(self) -> bool:
        """The name is checked too, since a session manager is free to ignore our flags."""
        is_ready = self._pa.stream_get_state(self._stream) == _READY
        return bool(is_ready and self._pa.stream_get_device_name(self._stream) == self._name)

    @property
    def latency(self) -> float:
        """Seconds that the server and the hardware hold the sound, averaged over the server's reports."""
        with self._client.locked():
            if timing := self._pa.stream_get_timing_info(self._stream):
                info = timing.contents
                if info.timestamp[1] != self._timed:
                    held = info.source_usec if self._endpoint.kind == "source" else info.sink_usec
                    self._latency += 0.3 * (min(held / 1e6, 1) - self._latency)
                    self._timed = info.timestamp[1]
        return self._latency

    def close(self) -> None:
        if self._stream:
            with self._client.locked():
                self._pa.stream_unref(self._stream)
        self._client.close()


class ServerRecorder(_Stream):
    """Every channel of a source, in its own order and bit for bit."""

    def __init__(self, device: Device, ring_seconds: float) -> None:
        assert device.endpoint is not None
        super().__init__(device, device.endpoint.positions)
        self.ring = new_ring(self.channels, ring_seconds * self.rate)
        self.overflows, self._is_full = 0, False
        self.max_backlog: float = _MAX_QUEUE_BYTES // self._frame_bytes
        self._closing = threading.Event()
        self._collector = threading.Thread(target=self._keep_collecting, name="rtbss-collect", daemon=True)
        self._collector.start()

    def collect(self) -> bool:
        data, size = ctypes.c_void_p(), ctypes.c_size_t()
        with self._client.locked():
            while self._is_in_place() and self._pa.stream_peek(self._stream, data, size) == 0 and size.value:
                self._is_full |= size.value > self.ring.write_available * self._frame_bytes
                if not data:
                    self.overflows += 1
                elif not self._is_full:
                    self.ring.write(ctypes.string_at(data, size.value))
                self._pa.stream_drop(self._stream)
            return not self._is_full

    def resume(self) -> None:
        self._is_full = False

    def _keep_collecting(self) -> None:
        """libpulse holds only 4 MB, which is too little for the times when a plugin holds the reader up."""
        while not self._closing.wait(_COLLECT_SECONDS):
            self.collect()

    def close(self) -> None:
        self._closing.set()
        self._collector.join()
        super().close()


class ServerPlayer(_Stream):
    """The server's own queue serves as the ring, so the sound waits in one place only."""

    def __init__(self, device: Device, capacity: float, *, is_stereo: bool) -> None:
        """Stereo is spread over the sink as the server sees fit. Otherwise each channel is the sink's own."""
        assert device.endpoint is not None
        positions = device.endpoint.positions
        if is_stereo:
            positions = _MONO if len(positions) == 1 else _STEREO if {*_STEREO} <= {*positions} else positions
        super().__init__(device, positions, capacity)
        self.underflows = 0
        self._last_underflow: int | None = None

    @property
    def is_playing(self) -> bool:
        with self._client.locked():
            return bool(self._pa.stream_get_underflow_index(self._stream) == self._last_underflow)

    @property
    def depth(self) -> int:
        with self._client.locked():
            if not (sizes := self._pa.stream_get_buffer_attr(self._stream)):
                return 0
            held = sizes.contents.tlength - self._pa.stream_writable_size(self._stream)
        return int(max(held, 0) // self._frame_bytes)

    def write(self, block: Audio) -> None:
        if data := block.tobytes():
            with self._client.locked():
                self._pa.stream_write(self._stream, data, len(data), None, 0, 0)

    def start(self, block: Audio) -> None:
        with self._client.locked():
            self._last_underflow = self._pa.stream_get_underflow_index(self._stream)
        self.write(block[self.depth :])
