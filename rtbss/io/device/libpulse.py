"""The C interface of libpulse, which speaks to PulseAudio and to PipeWire alike.

No Python binding offers streams that the server may neither move nor remix, so this one is our own.
"""

import ctypes
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from ctypes import CFUNCTYPE, POINTER, c_char_p, c_int, c_int64, c_long, c_size_t, c_uint8, c_uint32, c_uint64
from ctypes import c_void_p as Pointer
from functools import cache
from types import SimpleNamespace
from typing import Any, Self

MAX_CHANNELS = 32
INVALID = 0xFFFFFFFF
FLOAT32 = 5 if sys.byteorder == "little" else 6
_NO_AUTOSPAWN, _CONTEXT_READY, _OPERATION_RUNNING, _OPERATION_DONE = 1, 4, 0, 1
_ANSWER_SECONDS = 4.0
_POLL_SECONDS = 0.001


class ServerError(Exception):
    """There is no sound server, it does not answer, or it refuses."""


class SampleSpec(ctypes.Structure):
    _fields_ = (("format", c_int), ("rate", c_uint32), ("channels", c_uint8))


class ChannelMap(ctypes.Structure):
    _fields_ = (("channels", c_uint8), ("map", c_int * MAX_CHANNELS))


class Volume(ctypes.Structure):
    _fields_ = (("channels", c_uint8), ("values", c_uint32 * MAX_CHANNELS))


class BufferAttributes(ctypes.Structure):
    _fields_ = tuple((name, c_uint32) for name in ("maxlength", "tlength", "prebuf", "minreq", "fragsize"))


# The structures below belong to libpulse, and only their first fields are declared.
class EndpointInfo(ctypes.Structure):
    """pa_source_info and pa_sink_info begin alike."""

    _fields_ = (
        ("name", c_char_p),
        ("index", c_uint32),
        ("description", c_char_p),
        ("sample_spec", SampleSpec),
        ("channel_map", ChannelMap),
        ("owner_module", c_uint32),
        ("volume", Volume),
        ("mute", c_int),
        ("monitor_index", c_uint32),
        ("monitor_name", c_char_p),
        ("latency", c_uint64),
        ("driver", c_char_p),
        ("flags", c_int),
        ("proplist", Pointer),
    )


class ServerInfo(ctypes.Structure):
    _fields_ = (
        *((name, c_char_p) for name in ("user_name", "host_name", "version", "name")),
        ("sample_spec", SampleSpec),
        ("default_sink", c_char_p),
        ("default_source", c_char_p),
    )


class ModuleInfo(ctypes.Structure):
    _fields_ = (("index", c_uint32), ("name", c_char_p), ("argument", c_char_p))


class TimingInfo(ctypes.Structure):
    _fields_ = (
        ("timestamp", c_long * 2),
        ("synchronized_clocks", c_int),
        *((name, c_uint64) for name in ("sink_usec", "source_usec", "transport_usec")),
    )


# These may wait for libpulse's thread, which may wait for the GIL. All others keep the GIL, since winning
# it back after every call would hold the processing thread up.
_WAITING = ("threaded_mainloop_lock", "threaded_mainloop_stop", "threaded_mainloop_free")
_REQUEST = (Pointer, Pointer, Pointer, Pointer)
_SIGNATURES: dict[str, tuple[Any, ...]] = {  # the result, and then the arguments
    "threaded_mainloop_new": (Pointer,),
    "threaded_mainloop_get_api": (Pointer, Pointer),
    "threaded_mainloop_start": (c_int, Pointer),
    **dict.fromkeys((*_WAITING, "threaded_mainloop_unlock"), (None, Pointer)),
    "context_new": (Pointer, Pointer, c_char_p),
    "context_connect": (c_int, Pointer, c_char_p, c_int, Pointer),
    **dict.fromkeys(("context_get_state", "context_errno", "operation_get_state"), (c_int, Pointer)),
    **dict.fromkeys(("context_disconnect", "context_unref", "stream_unref"), (None, Pointer)),
    **dict.fromkeys(("operation_cancel", "operation_unref"), (None, Pointer)),
    "context_get_server_info": _REQUEST,
    "context_get_source_info_list": _REQUEST,
    "context_get_sink_info_list": _REQUEST,
    "context_get_module_info_list": _REQUEST,
    "context_load_module": (Pointer, Pointer, c_char_p, c_char_p, Pointer, Pointer),
    "context_unload_module": (Pointer, Pointer, c_uint32, Pointer, Pointer),
    "context_set_default_source": (Pointer, Pointer, c_char_p, Pointer, Pointer),
    "context_set_default_sink": (Pointer, Pointer, c_char_p, Pointer, Pointer),
    "proplist_gets": (c_char_p, Pointer, c_char_p),
    "strerror": (c_char_p, c_int),
    "stream_new": (Pointer, Pointer, c_char_p, POINTER(SampleSpec), POINTER(ChannelMap)),
    "stream_connect_record": (c_int, Pointer, c_char_p, POINTER(BufferAttributes), c_int),
    "stream_connect_playback": (c_int, Pointer, c_char_p, POINTER(BufferAttributes), c_int, Pointer, Pointer),
    **dict.fromkeys(("stream_get_state", "stream_drop"), (c_int, Pointer)),
    "stream_get_device_name": (c_char_p, Pointer),
    "stream_get_buffer_attr": (POINTER(BufferAttributes), Pointer),
    "stream_get_timing_info": (POINTER(TimingInfo), Pointer),
    "stream_get_underflow_index": (c_int64, Pointer),
    "stream_writable_size": (c_size_t, Pointer),
    "stream_peek": (c_int, Pointer, POINTER(Pointer), POINTER(c_size_t)),
    "stream_write": (c_int, Pointer, c_char_p, c_size_t, Pointer, c_int64, c_int),
}


@cache
def library() -> SimpleNamespace:
    """The functions, without their prefix pa_."""
    if sys.platform != "linux":
        raise ServerError("sound servers are used only on Linux")
    try:
        waiting, prompt = ctypes.CDLL("libpulse.so.0"), ctypes.PyDLL("libpulse.so.0")
    except OSError as error:
        raise ServerError("libpulse is not installed; Debian has it in libpulse0") from error
    functions = {name: (waiting if name in _WAITING else prompt)[f"pa_{name}"] for name in _SIGNATURES}
    for name, (result, *arguments) in _SIGNATURES.items():
        functions[name].restype, functions[name].argtypes = result, arguments
    return SimpleNamespace(**functions)


def decode(text: bytes | None) -> str:
    return (text or b"").decode(errors="replace")


class Client:
    """A connection to the server, served by a thread of libpulse's own. No call waits for long."""

    def __init__(self) -> None:
        self.pa = pa = library()
        self._loop = pa.threaded_mainloop_new()
        self.context = pa.context_new(pa.threaded_mainloop_get_api(self._loop), b"rtbss")
        try:
            if pa.context_connect(self.context, None, _NO_AUTOSPAWN, None) < 0:
                raise self.error()
            pa.threaded_mainloop_start(self._loop)
            self.wait(lambda: pa.context_get_state(self.context) >= _CONTEXT_READY)
            if pa.context_get_state(self.context) != _CONTEXT_READY:
                raise self.error()
        except BaseException:
            self.close()
            raise

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Every call on the context or on its streams needs this."""
        self.pa.threaded_mainloop_lock(self._loop)
        try:
            yield
        finally:
            self.pa.threaded_mainloop_unlock(self._loop)

    def error(self) -> ServerError:
        return ServerError(decode(self.pa.strerror(self.pa.context_errno(self.context))).lower())

    def wait(self, condition: Callable[[], bool]) -> None:
        deadline = time.monotonic() + _ANSWER_SECONDS
        while time.monotonic() < deadline:
            with self.locked():
                if condition():
                    return
            time.sleep(_POLL_SECONDS)
        raise ServerError("the sound server does not answer")

    def ask(self, request: str, *arguments: object, kind: Any, read: Callable[[Any], Any]) -> list[Any]:
        """What `read` makes of each answer, which is of the C type `kind` and lasts only for that call."""
        answers: list[Any] = []

        def take(context: int, answer: Any) -> None:
            if isinstance(answer, int) or answer:  # a list ends with a null pointer
                answers.append(read(answer))

        callback = CFUNCTYPE(None, Pointer, kind)(take)  # C lets it ignore the arguments that follow
        with self.locked():
            operation = getattr(self.pa, f"context_{request}")(self.context, *arguments, callback, None)
        if not operation:
            raise self.error()
        try:
            self.wait(lambda: self.pa.operation_get_state(operation) != _OPERATION_RUNNING)
            if self.pa.operation_get_state(operation) != _OPERATION_DONE:
                raise self.error()
        finally:
            with self.locked():
                if self.pa.operation_get_state(operation) == _OPERATION_RUNNING:
                    self.pa.operation_cancel(operation)
                self.pa.operation_unref(operation)
        return answers

    def close(self) -> None:
        self.pa.threaded_mainloop_stop(self._loop)
        self.pa.context_disconnect(self.context)
        self.pa.context_unref(self.context)
        self.pa.threaded_mainloop_free(self._loop)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
