"""Keeps a plugin's malformed reading from the front ends, where it would end a recording."""

from dataclasses import replace

import numpy as np

from rtbss.plugin import Reading

_DIMENSIONS = {"number": (0, 1), "per-output": (1,), "curves": (1, 2)}


def showable(reading: object) -> Reading | None:
    """The reading with arrays of floats, or None if it is not of the kind that it claims."""
    if not isinstance(reading, Reading):
        return None
    if not all(
        isinstance(text, str) for text in (reading.name, reading.kind, reading.unit, reading.axis_unit)
    ):
        return None
    try:
        values = np.asarray(reading.values, float)
        axis = None if reading.axis is None else np.asarray(reading.axis, float).ravel()
    except (TypeError, ValueError):
        return None
    return (
        replace(reading, values=values, axis=axis)
        if values.ndim in _DIMENSIONS.get(reading.kind, ())
        else None
    )
