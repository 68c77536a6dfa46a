"""Takes the talkers out of one block: dereverberation, masks, and the Wiener filter."""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from rtbss.dsp.lanes import WIDTH, pack, unpack
from rtbss.dsp.spatial_mixture import observe
from rtbss.dsp.stft import Spectra
from rtbss.plugins.conversation import masks
from rtbss.plugins.conversation.cells import Cells
from rtbss.plugins.conversation.grid import Floats, Grid, mean_power
from rtbss.plugins.conversation.predictors import Dereverberator, Observation
from rtbss.plugins.conversation.scout import Report
from rtbss.plugins.conversation.spatial_models import SpatialModel
from rtbss.plugins.conversation.turns import Turns
from rtbss.plugins.conversation.wiener import wiener_filter

_TINY = np.float32(1e-13)
_LOWEST_TELLING = 400  # Hz
_MIN_SHARE = 0.02  # of a source's prior: the least of any cell that it may have
_NOISE, _LATE = 2.0, 0.25  # the least background: times the floor, and times the predicted reverberation
_WEIGHT_FLOOR, _LEVEL_SPEED = 0.04, 0.02  # of the mean power: a few quiet cells must not rule a predictor
_STEADY_WEIGHT = 0.03  # a seat learns from onsets, and this little from the cells between
_SMALLEST_SHARE = 0.1


class Extractor:
    def __init__(self, grid: Grid, used: NDArray[np.bool_], most: int) -> None:
        self._grid, self.used, self._most = grid, used, most
        self.dereverberator = Dereverberator(grid, len(used))
        self.background = SpatialModel(grid, used)
        self.models: list[SpatialModel] = []
        self.is_learning = self.is_filtering = True
        self._telling = grid.tilt * (grid.hertz > _LOWEST_TELLING)
        self._level = np.zeros(grid.bins, np.float32)

    def extract(
        self, spectra: Spectra, report: Report, spread: Floats, turns: Turns
    ) -> tuple[list[int], Spectra, Spectra]:
        """Take (microphones, frames, bins). Returns the seats that speak, their sound as (seats, frames,
        bins), and all the dry sound at the reference microphone."""
        count, reference = len(self.models), int(self.used.argmax())
        wet = pack(spectra.swapaxes(0, 1))
        lanes = self.dereverberator.push(wet, frozenset(np.flatnonzero(turns.is_open).tolist()))
        dry = unpack(lanes).swapaxes(0, 1)
        powers = mean_power(dry) + _TINY
        snr = (uniform_filter1d(powers, 3) / report.floor).clip(1e-3, 1e6)
        points = observe(dry)
        likelihoods = masks.likelihoods(points, [*self.models, self.background], snr)
        priors = masks.frame_priors(likelihoods, snr, turns.is_open[:count])
        if count:
            onsets, channels = Cells(self._grid, dry, report.onsets * self._telling), max(self.used.sum(), 1)
            misfits = onsets.misfits(np.array([model.delays for model in self.models]), spread, channels)
            supports = masks.supports(onsets, likelihoods, priors, misfits, channels)
            turns.weigh(supports, priors[:, :-1].mean(axis=0))
        speakers: list[int] = np.flatnonzero(turns.is_open[:count]).tolist()
        priors = priors[:, [*speakers, count]] * np.append(turns.fades()[speakers], np.float32(1))
        priors /= priors.sum(axis=1, keepdims=True)
        shares = masks.posteriors(likelihoods[:, [*speakers, count]], priors)
        if self.is_learning:
            self.background.learn(points, shares[:, -1])
            clear = np.maximum(1 - 1 / snr, 0) * (report.onsets + _STEADY_WEIGHT)
            for column, seat in enumerate(speakers):
                if turns.is_proven[seat]:
                    self.models[seat].learn(points, shares[:, column] * clear)
            self._pass_to_learner(wet, powers, report.floor, speakers, priors)
        if not speakers or not self.is_filtering:
            return [], dry[:0], dry[reference]
        late = uniform_filter1d(mean_power(spectra - dry), 3)
        least = np.repeat(_MIN_SHARE * priors[:, :, None], self._grid.bins, axis=2)
        least[:, -1] = np.maximum(
            least[:, -1], np.minimum((_NOISE * report.floor + _LATE * late) / powers, 3)
        )
        covariances = np.stack(
            [*(self.models[seat].covariance for seat in speakers), self.background.covariance]
        )
        voices = wiener_filter(lanes, np.sqrt(len(dry) * powers), covariances, shares, least, reference)
        return speakers, voices, dry[reference]

    def _pass_to_learner(
        self, wet: Floats, powers: Floats, floor: Floats, speakers: list[int], priors: Floats
    ) -> None:
        self._level += _LEVEL_SPEED * (powers.mean(axis=0) - self._level)
        weights = 1 / (powers + floor / 2 + _WEIGHT_FLOOR * self._level)
        grouped = np.ascontiguousarray(weights.reshape(len(weights), -1, WIDTH).swapaxes(0, 1), np.float32)
        shares = np.zeros(self._most, np.float32)
        shares[speakers] = priors[:, :-1].mean(axis=0) ** 2
        shares /= shares.sum() + 1e-20
        shares[shares < _SMALLEST_SHARE] = 0
        self.dereverberator.observations.append(Observation(wet, grouped, shares, frozenset(speakers)))
