"""A tracker as plain arrays: filters and long-term statistics, and none of the sound in its memory."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtbss.dsp.lanes import WIDTH
from rtbss.plugins.room.change_detection import Baseline
from rtbss.plugins.room.framing import LAGS
from rtbss.plugins.room.tracker import Tracker

Arrays = Mapping[str, NDArray[Any]]

_ROUNDING = 1e-9  # all that the filters take from a channel that was left out


def export(tracker: Tracker) -> Arrays:
    """The keys are a stored format: they stay as they are, whatever the fields are called."""
    baseline = tracker.detector.baseline
    if tracker.filters is None or baseline is None or not tracker.present.any():
        return {}
    return {
        "filters": tracker.filters,
        "present": tracker.present,
        "spectrum": tracker.spectrum,
        "reference": np.array(tracker.references[0]),
        "references": tracker.references,
        "blocker": baseline.blocker,
        "loud": baseline.loud,
        "leak": baseline.leak,
        "limit": baseline.limit,
    }


def restore(tracker: Tracker, arrays: Arrays) -> None:
    framing, outputs, channels = tracker.framing, len(tracker.present), tracker.channels
    groups = framing.bands[0].stop
    present = _read_array(arrays, "present", (outputs,), bool)
    solved = np.shape(arrays.get("filters", 0))[:1]
    if not (present.any() and solved and np.flatnonzero(present).max() < solved[0] <= outputs):
        raise ValueError("the model is damaged: it lacks filters for its sources. Save it again.")
    tracker.filters = _read_array(arrays, "filters", (*solved, LAGS, channels, framing.bins), np.complex64)
    weights = np.abs(tracker.filters).max(axis=(0, 1, 3))
    tracker.present, tracker.used = present, weights > _ROUNDING * weights.max()
    tracker.references[:] = _read_array(arrays, "reference", (), int).clip(0, channels - 1)
    if "references" in arrays:  # the first release had one for all outputs
        tracker.references[:] = _read_array(arrays, "references", (outputs,), int).clip(0, channels - 1)
    tracker.spectrum = _read_array(arrays, "spectrum", tracker.spectrum.shape, np.complex64)
    tracker.detector.baseline = Baseline(
        _read_array(arrays, "blocker", (1, LAGS, channels, groups * WIDTH), np.complex64),
        _read_array(arrays, "loud", (groups, 1, WIDTH), np.float32),
        _read_array(arrays, "leak", (groups, 1, WIDTH), np.float32),
        _read_array(arrays, "limit", (), float),
    )


def _read_array(arrays: Arrays, name: str, shape: tuple[int, ...], kind: type) -> NDArray[Any]:
    array = arrays.get(name)
    if (
        array is None
        or array.shape != shape
        or array.dtype.kind not in "biufc"
        or not np.isfinite(array).all()
    ):
        raise ValueError(f"the model is damaged: {name!r} should be numbers of shape {shape}. Save it again.")
    return np.array(array, kind, order="C")
