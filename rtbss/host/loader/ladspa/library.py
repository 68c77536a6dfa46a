"""The C interface of LADSPA 1.1, and where its libraries are kept."""

import ctypes
import os
from ctypes import CFUNCTYPE, POINTER, c_char_p, c_float, c_int, c_ulong, c_void_p
from pathlib import Path

from rtbss.errors import UsageError, unknown
from rtbss.host.loader.float_mode import float_mode_kept

_FOLDERS = (
    "~/.ladspa",
    "/usr/local/lib/ladspa",
    "/usr/lib/ladspa",
    "/usr/lib64/ladspa",
    "~/Library/Audio/Plug-Ins/LADSPA",
    "/Library/Audio/Plug-Ins/LADSPA",
)
_SUFFIXES = (".so", ".dylib", ".dll")
_MAX_EFFECTS = 4096


class RangeHint(ctypes.Structure):
    _fields_ = (("flags", c_int), ("lower", c_float), ("upper", c_float))


class Descriptor(ctypes.Structure):
    _fields_ = (
        ("unique_id", c_ulong),
        ("label", c_char_p),
        ("properties", c_int),
        ("name", c_char_p),
        ("maker", c_char_p),
        ("copyright", c_char_p),
        ("port_count", c_ulong),
        ("port_kinds", POINTER(c_int)),
        ("port_names", POINTER(c_char_p)),
        ("port_hints", POINTER(RangeHint)),
        ("implementation_data", c_void_p),
        ("instantiate", CFUNCTYPE(c_void_p, c_void_p, c_ulong)),
        ("connect_port", CFUNCTYPE(None, c_void_p, c_ulong, c_void_p)),
        ("activate", CFUNCTYPE(None, c_void_p)),
        ("run", CFUNCTYPE(None, c_void_p, c_ulong)),
        ("run_adding", c_void_p),
        ("set_run_adding_gain", c_void_p),
        ("deactivate", CFUNCTYPE(None, c_void_p)),
        ("cleanup", CFUNCTYPE(None, c_void_p)),
    )


def decoded(text: bytes | None) -> str:
    return (text or b"").decode(errors="replace")


def find_library(name: str) -> Path:
    """By absolute path, or by name in LADSPA_PATH and then in the usual folders."""
    if Path(name).is_absolute():
        if not os.path.isfile(name):  # noqa: PTH113 (never raises)
            raise UsageError(f"There is no library {name!r}. A preset's paths start from its own folder.")
        return Path(name)
    folders = [*filter(None, os.environ.get("LADSPA_PATH", "").split(os.pathsep)), *_FOLDERS]
    files = [
        file.absolute()
        for folder in folders
        for suffix in _SUFFIXES
        for file in Path(os.path.expanduser(folder)).glob(f"*{suffix}")  # noqa: PTH111 (never raises)
    ]
    for file in files:
        if name in (file.name, file.stem):
            return file
    error = unknown("LADSPA library", name, {file.stem for file in files})
    raise UsageError(f"{error} For another, install it, give its path or set LADSPA_PATH.")


@float_mode_kept()
def effects_in(path: Path) -> dict[str, Descriptor]:
    """By label. This runs the library's code."""
    try:
        describe = ctypes.CDLL(str(path)).ladspa_descriptor  # ctypes never unloads it
    except (OSError, AttributeError) as error:
        raise UsageError(f"{path} is not a LADSPA library for this machine ({error}). Check it.") from error
    describe.argtypes, describe.restype = (c_ulong,), POINTER(Descriptor)
    effects: dict[str, Descriptor] = {}
    for index in range(_MAX_EFFECTS):
        if not (pointer := describe(index)):
            break
        effects[decoded(pointer.contents.label)] = pointer.contents
    return effects


def find_effect(path: Path, label: str) -> Descriptor:
    """The effect with that label, or with no label the library's only one."""
    effects = effects_in(path)
    if not label and len(effects) == 1:
        (label,) = effects
    if not label and effects:
        raise UsageError(
            f"{path} holds {', '.join(effects)}. Name one, as in ladspa:{path.stem}:{next(iter(effects))}."
        )
    if label not in effects:
        raise unknown(f"effect in {path}:", label, effects)
    return effects[label]
