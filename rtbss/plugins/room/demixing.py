"""Minimises the contrast over filters that separate and dereverberate at once.

In each bin the contrast is equation 14 of Gao, Togneri and Sreeram (2017), with one frame as the window
and a variance that all bins of a source have in part in common. Each source gets a predictor of its own
(Nakatani et al., "Computationally efficient and versatile framework for joint optimization of blind
speech separation and dereverberation", 2020). Spare microphones are handled by the orthogonal constraint
of Scheibler and Ono, "Independent vector analysis with more microphones than sources" (2019).
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from rtbss.dsp.covariance import covariances
from rtbss.dsp.lanes import WIDTH, Lanes, pack, unpack
from rtbss.dsp.wpe import dereverberate
from rtbss.plugins.room import kernels
from rtbss.plugins.room.framing import DELAY, LAGS, MAX_TAPS, Filters, Framing
from rtbss.plugins.room.permutation import bin_orders, pool_frames
from rtbss.plugins.room.projection import condition, estimate_mixing, restore_scale, solve_row

_THINNED_SECONDS = 10.0
_COLD_ROUNDS, _COLD_STEPS = 2, 4
_PROJECTIONS = 3  # per round; they cost far less than the predictors
_QUIETEST_FRAME = 3e-3  # of a source's mean power: no frame may take all the weight
_TAPS_PER_SECOND, _TAPS_FOR_FOUR_CHANNELS = 2.5, 16


@dataclass(frozen=True)
class Observations:
    """What there is to learn from."""

    framing: Framing
    pieces: list[Lanes]
    """Spectra, each (groups, frames, channels, 16), that follow each other in time."""
    validity: NDArray[np.float32]
    """For each frame 1, or 0 if its past is missing."""
    taps: NDArray[np.int64]
    """The length of each group's predictor."""
    used: NDArray[np.bool_]
    """The channels that the filters may use."""

    def bands(self) -> Iterator[tuple[slice, Lanes]]:
        """Each band's groups, and its spectra of the used channels, joined only now to save memory."""
        for band in self.framing.bands:
            spectra = np.concatenate([piece[band] for piece in self.pieces], axis=1)
            yield band, spectra if self.used.all() else spectra.compress(self.used, axis=2)

    def lowest_band(self) -> Lanes:
        """Its spectra of all channels, with those that are not used silent."""
        spectra = np.concatenate([piece[self.framing.bands[0]] for piece in self.pieces], axis=1)
        spectra[:, :, ~self.used] = 0
        return spectra

    @property
    def seconds(self) -> float:
        return float(self.validity.sum()) / self.framing.per_second


@dataclass(frozen=True)
class Solution:
    filters: Filters
    powers: Lanes
    """Of the outputs, (sources, groups, frames, 8)."""
    mixing: NDArray[np.complex64]
    """From each output to each microphone, (sources, channels, bins). `iterate` fills it in."""
    blocker: Filters | None = None
    """One more output, in the lowest band only, that lets through as little as it can."""


def predictor_lengths(framing: Framing, channels: int, seconds: float) -> NDArray[np.int64]:
    """Taps per group: as many as the data can determine, and fewer where rooms ring less."""
    longest = min(_TAPS_PER_SECOND * seconds, _TAPS_FOR_FOUR_CHANNELS) * (4 / channels) ** 0.4
    shape = np.interp(framing.frequencies[::WIDTH], (800, 4800, 8000, 10_000), (1, 0.25, 0.25, 0))
    return np.round(min(longest, MAX_TAPS) * shape).astype(np.int64)


class PackedFilters:
    """Filters in the form that the kernels read."""

    def __init__(self, filters: Filters) -> None:
        used = filters.any(axis=(0, 2)).reshape(LAGS, -1, WIDTH).any(axis=2)
        self._lags = (np.arange(1, LAGS + 1)[:, None] * used).max(axis=0)
        self._taps = [pack(own) for own in filters]

    def powers(self, x: Lanes) -> Lanes:
        """Of the outputs, (sources, groups, frames, 8), for spectra `x` that start at the filters' bins."""
        powers = np.empty((len(self._taps), *x.shape[:2], WIDTH), np.float32)
        for taps, out in zip(self._taps, powers, strict=True):
            kernels.output_powers(x, taps, self._lags, out)
        return powers


def from_filters(observed: Observations, filters: Filters) -> Solution:
    # They may rely on a microphone that has failed since.
    unmasked = replace(observed, used=np.ones_like(observed.used))
    powers = np.empty((len(filters), observed.framing.groups, len(observed.validity), WIDTH), np.float32)
    for band, x in unmasked.bands():
        powers[:, band] = PackedFilters(filters[..., _bins(band)]).powers(x)
    return Solution(filters, powers, np.zeros_like(filters[:, 0]))


def initialise(observed: Observations, sources: int) -> Solution:
    """A rough start: one predictor for all, then the strongest directions, separated by their envelopes.

    Only its powers and the filters for the present frame are meant for `iterate`.
    """
    framing, dries, plains = observed.framing, [], []
    filters = np.zeros((sources, LAGS, len(observed.used), framing.bins), np.complex64)
    powers = np.empty((sources, framing.groups, len(observed.validity), WIDTH), np.float32)
    for band, x in observed.bands():
        squares = np.einsum("gtml,gtml->gtl", x, x)
        heard = squares[..., :WIDTH] + squares[..., WIDTH:]
        weights = observed.validity[:, None] / (heard + 1e-3 * heard.mean(axis=1, keepdims=True) + 1e-24)
        dries.append(_dereverberate(observed, band, x, weights)[0])
        plains.append(_covariances(dries[-1], _every_bin(observed.validity, x)))
        filters[:, 0, observed.used, _bins(band)] = _principal_rows(plains[-1])[::-1][:sources]
        for k, row in enumerate(_rows(observed, filters, band)):
            _beamform(dries[-1], row, powers[k, band])
    solution = Solution(filters, powers, np.zeros_like(filters[:, 0]))
    for _ in range(_COLD_ROUNDS):
        rows = [_rows(observed, filters, band) for band in framing.bands]
        for _ in range(_COLD_STEPS):
            envelopes = _envelopes(observed, powers)
            for band, dry, plain, own in zip(framing.bands, dries, plains, rows, strict=True):
                for k, envelope in enumerate(envelopes):
                    _project(own, k, _covariances(dry, _every_bin(observed.validity / envelope, dry)), plain)
                restore_scale(own, plain)
                for k, row in enumerate(own):
                    _beamform(dry, row, powers[k, band])
        for band, own in zip(framing.bands, rows, strict=True):
            filters[:, 0, observed.used, _bins(band)] = [unpack(row)[0] for row in own]
        align_permutations(observed, solution)
    return solution


def align_permutations(observed: Observations, solution: Solution) -> Solution:
    """The solution with each bin's outputs sorted by source. It is changed in place."""
    orders = bin_orders(pool_frames(solution.powers, observed.validity), observed.framing.frequencies)
    for index in np.flatnonzero((orders != np.arange(orders.shape[1])).any(axis=1)):
        group, lane = divmod(index, WIDTH)
        solution.filters[..., index] = solution.filters[orders[index], :, :, index]
        solution.mixing[..., index] = solution.mixing[orders[index], :, index]
        solution.powers[:, group, :, lane] = solution.powers[orders[index], group, :, lane]
    return solution


def iterate(observed: Observations, solution: Solution) -> Solution:
    """One round: new predictors, then iterative projection (Ono, 2011) on what they leave.

    The powers are changed in place.
    """
    envelopes, used = _envelopes(observed, solution.powers), observed.used
    filters, mixing = np.zeros_like(solution.filters), np.zeros_like(solution.mixing)
    blocker = np.zeros_like(filters[:1, ..., _bins(observed.framing.bands[0])])
    for band, x in observed.bands():
        rows, powers = _rows(observed, solution.filters, band), solution.powers[:, band]
        dries, predictors = zip(
            *(
                _dereverberate(observed, band, x, _weights(observed, own, envelope))
                for own, envelope in zip(powers, envelopes, strict=True)
            ),
            strict=True,
        )
        plains = [_covariances(dry, _every_bin(observed.validity, x)) for dry in dries]
        plain = np.mean(plains, axis=0)
        for _ in range(_PROJECTIONS):
            for k, dry in enumerate(dries):
                _beamform(dry, rows[k], powers[k])
                _project(rows, k, _covariances(dry, _weights(observed, powers[k], envelopes[k])), plain)
        for k, column in enumerate(restore_scale(rows, plain)):
            _beamform(dries[k], rows[k], powers[k])
            mixing[k, used, _bins(band)] = unpack(column)
            filters[k][:, used, _bins(band)] = _combine(unpack(rows[k])[0], predictors[k])
        if not band.start:
            blocker[0][:, used] = _combine(_principal_rows(plains[0])[0], predictors[0])
    return Solution(filters, solution.powers, mixing, blocker)


def _combine(row: NDArray[np.complex64], predictor: Lanes) -> NDArray[np.complex64]:
    """The filter, (LAGS, channels, bins), that dereverberates and then applies `row`, (channels, bins)."""
    past = -(row[:, None, None] * unpack(predictor)).sum(axis=0)
    taps = np.zeros((LAGS, *row.shape), np.complex64)
    taps[0], taps[DELAY : DELAY + len(past)] = row, past
    return taps


def _rows(observed: Observations, filters: Filters, band: slice) -> Lanes:
    """The filters' taps for the present frame, as `projection` takes them."""
    return np.array([pack(own[:1, observed.used, _bins(band)]) for own in filters])


def _bins(band: slice) -> slice:
    return slice(band.start * WIDTH, band.stop * WIDTH)


def _envelopes(observed: Observations, powers: Lanes) -> NDArray[np.float32]:
    """Each output's loudness in each frame, (sources, frames), with its spectrum half whitened."""
    envelopes = np.empty((len(powers), powers.shape[2]), np.float32)
    means = np.empty((powers.shape[1], WIDTH), np.float32)
    audible = (observed.framing.frequencies > 70).reshape(means.shape)
    for envelope, own in zip(envelopes, powers, strict=True):
        kernels.mean_powers(own, observed.validity, means)
        shares = audible / np.sqrt(means)
        envelope[:] = (own @ (shares / (shares * means).sum())[..., None]).sum(axis=0)[:, 0] + _QUIETEST_FRAME
    return envelopes


def _weights(observed: Observations, powers: Lanes, envelope: NDArray[np.float32]) -> Lanes:
    weights = np.empty(powers.shape, np.float32)
    kernels.weigh(powers, envelope, observed.validity, weights)
    return weights


def _every_bin(weights: NDArray[np.float32], x: Lanes) -> Lanes:
    """The weights of frames, for all bins of `x`."""
    return np.repeat(np.repeat(weights, WIDTH).reshape(1, -1, WIDTH), len(x), axis=0)


def _dereverberate(observed: Observations, band: slice, x: Lanes, weights: Lanes) -> tuple[Lanes, Lanes]:
    taps, channels = observed.taps[band], x.shape[2]
    # Late taps and high bins are shrunk most, and all of them less as the evidence grows.
    hertz = observed.framing.frequencies[::WIDTH][band, None]
    shrinkage = 5e-4 * (1 + (hertz / 1000) ** 2) / max(observed.seconds, 0.1) ** 2
    loading = (2e-6 + shrinkage * 1.5 ** np.arange(MAX_TAPS)).astype(np.float32)
    predictors = np.zeros((len(x), channels, taps.max(), channels, 2 * WIDTH), np.float32)
    if not taps.any():
        return x, predictors
    if observed.seconds > _THINNED_SECONDS:  # frames overlap so much that every other one says nearly all
        weights[:, 1::2] = 0
    dry = np.empty_like(x)
    dereverberate(x, weights, taps, DELAY, loading, predictors, dry)
    return dry, predictors


def _covariances(x: Lanes, weights: Lanes) -> Lanes:
    sums = np.empty((len(x), x.shape[2], x.shape[2], 2 * WIDTH), np.float32)
    covariances(x, weights, sums)
    condition(sums)
    return sums


def _principal_rows(covariance: Lanes) -> NDArray[np.complex64]:
    """(channels, channels, bins): the rows that give the principal components, from the weakest up."""
    return np.linalg.eigh(np.moveaxis(unpack(covariance), -1, 0))[1].conj().T.astype(np.complex64)


def _beamform(x: Lanes, row: Lanes, powers: Lanes) -> None:
    """Fill `powers` with those of the output that `row` gives."""
    kernels.output_powers(x, row, np.ones(len(x), np.int64), powers)


def _project(rows: Lanes, k: int, weighted: Lanes, plain: Lanes) -> None:
    mixing = np.empty_like(rows[:, :, 0])
    estimate_mixing(rows, plain, mixing)
    solve_row(weighted, mixing[k], rows[k])
