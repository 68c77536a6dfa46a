"""A model as plain arrays: the seats, their spatial models, and the statistics of their predictors."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtbss.plugins.conversation.extractor import Extractor
from rtbss.plugins.conversation.pipeline import Pipeline
from rtbss.plugins.conversation.predictors import PredictorBank
from rtbss.plugins.conversation.seat import LONG_AGO, Seat
from rtbss.plugins.conversation.spatial_models import SpatialModel

FORMAT = 1
Arrays = Mapping[str, NDArray[Any]]


def to_arrays(pipeline: Pipeline, bank: PredictorBank) -> Arrays:
    extractor = pipeline.extractor
    models = list(extractor.models)
    seats = pipeline.scout.seating.seats[: len(models)]
    if not seats:
        return {}
    rows = slice(len(seats))
    return {
        "format": np.array(FORMAT),
        "used": extractor.used,
        "coherence": pipeline.scout.locator.aperture.coherence,
        "delays": np.array([seat.delays for seat in seats]),
        "heard": np.array([seat.heard for seat in seats]),
        "evidence": np.array([seat.evidence for seat in seats]),
        "sway": np.array([seat.sway for seat in seats]),
        "scatter": np.array([model.scatter for model in [*models, extractor.background]]),
        "sums": bank.sums[rows],
        "frames": bank.frames[rows],
    }


def restore(arrays: Arrays, pipeline: Pipeline, bank: PredictorBank) -> None:
    """Into a new pipeline and bank. Raises `ValueError`, and changes nothing, if the arrays don't fit."""
    count = _check(arrays, pipeline, bank)
    grid, seating, locator = pipeline.grid, pipeline.scout.seating, pipeline.scout.locator
    used = pipeline.microphones.used = arrays["used"].astype(bool)
    extractor = pipeline.extractor = Extractor(grid, used, seating.most)
    locator.aperture.coherence = arrays["coherence"].astype(np.complex64)
    locator.aperture.survey()
    extractor.models = [SpatialModel(grid, used) for _ in range(count)]
    for model, scatter in zip([*extractor.models, extractor.background], arrays["scatter"], strict=True):
        model.scatter = scatter.astype(np.float32)
    extractor.background.renew()
    for index, model in enumerate(extractor.models):
        delays, heard = arrays["delays"][index].astype(float), arrays["heard"][index].astype(bool)
        evidence, sway = float(arrays["evidence"][index]), float(arrays["sway"][index])
        seating.seats.append(Seat(delays, heard, 0.0, LONG_AGO, evidence, sway=sway))
        model.place(seating.seats[-1], locator.aperture.radius, extractor.background)
    bank.sums[:count], bank.frames[:count] = arrays["sums"], arrays["frames"]
    extractor.dereverberator.predictors = bank.solve_all()


def _check(arrays: Arrays, pipeline: Pipeline, bank: PredictorBank) -> int:
    """Returns the number of seats."""
    if "format" not in arrays or arrays["format"].tolist() != FORMAT:
        raise ValueError("the model is of another format. It may come from a later release of rtbss")
    count, channels = len(np.atleast_1d(arrays.get("delays", ()))), len(pipeline.microphones.picked)
    if count > (most := pipeline.scout.seating.most):
        raise ValueError(f"the model has {count} talkers, and there are outputs for {most}. Ask for more")
    shapes = {
        "used": (channels,),
        "coherence": pipeline.scout.locator.aperture.coherence.shape,
        "delays": (count, channels),
        "heard": (count, channels),
        "evidence": (count,),
        "sway": (count,),
        "scatter": (count + 1, channels**2, pipeline.grid.bins),
        "sums": (count, *bank.sums.shape[1:]),
        "frames": (count,),
    }
    for name, shape in shapes.items():
        if name not in arrays or arrays[name].shape != shape or not np.isfinite(arrays[name]).all():
            raise ValueError(f"the model's {name!r} is damaged, or is for another array or sample rate")
    return count
