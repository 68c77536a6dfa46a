"""Minimises the contrast over filters that separate and dereverberate at once.

In each bin the contrast is equation 14 of Gao, Togneri and Sreeram (2017), with one frame as the window
and a variance that all bins of a source have in part in common. Each source gets a predictor of its own
(Nakatani et al., "Computationally efficient and versatile framework for joint optimization of blind
speech separation and dereverberation", 2020). Spare microphones are handled by the orthogonal constraint
of Scheibler and Ono, "Independent vector analysis with more microphones than sources" (2019).
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from rtbss.dsp.covariance import covariances
from rtbss.dsp.lanes import WIDTH, Lanes, pack, unpack
from rtbss.dsp.wpe import dereverberate
from rtbss.plugins.room import kernels
from rtbss.plugins.room.framing import DELAY, LAGS, MAX_TAPS, Filters
from rtbss.plugins.room.observations import Band, Observations
from rtbss.plugins.room.permutation import bin_orders, pool_frames
from rtbss.plugins.room.projection import condition, estimate_mixing, restore_scale, solve_row

Mapper = Callable[[Callable[[slice], None], list[slice]], Iterable[None]]
"""`map`, or that of a pool of threads."""

_PLENTY_SECONDS, _ROUGH_SECONDS = 10.0, 5.0
_COLD_ROUNDS, _COLD_STEPS = 2, 4
_PROJECTIONS = 3  # per round, and one fewer once there is much sound
_QUIETEST_FRAME = 3e-3  # of a source's mean power: no frame may take all the weight


@dataclass(frozen=True)
class Solution:
    filters: Filters
    powers: Lanes
    """Of the outputs, (sources, groups, frames, 8)."""
    mixing: NDArray[np.complex64]
    """From each output to each microphone, (sources, channels, bins). `iterate` fills it in."""
    blocker: Filters | None = None
    """One more output, in the lowest band only, that lets through as little as it can."""


class PackedFilters:
    """Filters in the form that the kernels read."""

    def __init__(self, filters: Filters) -> None:
        used = filters.any(axis=(0, 2)).reshape(LAGS, -1, WIDTH).any(axis=2)
        self._lags = (np.arange(1, LAGS + 1)[:, None] * used).max(axis=0)
        self._taps = [pack(own) for own in filters]

    def powers(self, x: Lanes, frames: int = 0) -> Lanes:
        """Of the outputs, (sources, groups, frames, 8), for spectra `x` that start at the filters' bins.

        Fewer `frames` than `x` has are spread evenly over it.
        """
        powers = np.empty((len(self._taps), len(x), frames or x.shape[1], WIDTH), np.float32)
        for taps, out in zip(self._taps, powers, strict=True):
            kernels.output_powers(x, taps, self._lags, out)
        return powers


def from_filters(observed: Observations, filters: Filters, each: Mapper = map) -> Solution:
    # They may rely on a microphone that has failed since.
    used = np.asarray(filters.any(axis=(0, 1, 3)))
    unmasked = replace(observed, used=used)
    powers = np.empty((len(filters), observed.framing.groups, len(observed.validity), WIDTH), np.float32)

    def apply(groups: slice) -> None:
        band = unmasked.band(groups)
        band.put(
            PackedFilters(filters[:, :, used, band.bins]).powers(band.spectra, len(band.validity)), powers
        )

    list(each(apply, observed.framing.bands))
    return Solution(filters, powers, np.zeros_like(filters[:, 0]))


def initialise(observed: Observations, sources: int) -> Solution:
    """A rough start: one predictor for all, then the strongest directions, separated by their envelopes.

    Only its powers and the filters for the present frame are meant for `iterate`.
    """
    framing, used, bands, plains = observed.framing, observed.used, [], []
    if observed.seconds > _ROUGH_SECONDS:
        observed = replace(observed, taps=(observed.taps + 1) // 2)
    filters = np.zeros((sources, LAGS, len(used), framing.bins), np.complex64)
    powers = np.empty((sources, framing.groups, len(observed.validity), WIDTH), np.float32)
    for band in map(observed.band, framing.bands):
        squares = np.einsum("gtml,gtml->gtl", band.thinned, band.thinned)
        heard = squares[..., :WIDTH] + squares[..., WIDTH:]
        weights = band.validity[:, None] / (heard + 1e-3 * heard.mean(axis=1, keepdims=True) + 1e-24)
        dry = _dereverberate(observed, band, weights)[0]
        bands.append(replace(band, spectra=dry))
        plains.append(_covariances(dry, _every_bin(band.validity, dry)))
        filters[:, 0, used, band.bins] = _principal_rows(plains[-1])[::-1][:sources]
        band.put([_beamform(dry, row) for row in _rows(filters, used, band)], powers)
    solution = Solution(filters, powers, np.zeros_like(filters[:, 0]))
    for _ in range(_COLD_ROUNDS):
        rows = [_rows(filters, used, band) for band in bands]
        for _ in range(_COLD_STEPS):
            envelopes = _envelopes(observed, powers)
            for band, plain, own in zip(bands, plains, rows, strict=True):
                for k, envelope in enumerate(envelopes):
                    weights = _every_bin(band.validity / envelope[:: band.step], band.spectra)
                    _project(own, k, _covariances(band.spectra, weights), plain)
                restore_scale(own, plain)
                band.put([_beamform(band.spectra, row) for row in own], powers)
        for band, own in zip(bands, rows, strict=True):
            filters[:, 0, used, band.bins] = [unpack(row)[0] for row in own]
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


def iterate(observed: Observations, solution: Solution, each: Mapper = map) -> Solution:
    """One round: new predictors, then iterative projection (Ono, 2011) on what they leave.

    The powers are changed in place. Bands do not depend on each other, so `each` may use threads.
    """
    envelopes, used = _envelopes(observed, solution.powers), observed.used
    filters, mixing = np.zeros_like(solution.filters), np.zeros_like(solution.mixing)
    blocker = np.zeros_like(filters[:1, ..., : observed.framing.bands[0].stop * WIDTH])

    def improve(groups: slice) -> None:
        band = observed.band(groups)
        rows, dries, predictors = _rows(solution.filters, used, band), [], []
        for powers, envelope in zip(band.take(solution.powers), envelopes, strict=True):
            dry, predictor = _dereverberate(observed, band, _weights(band, powers, envelope))
            dries.append(dry)
            predictors.append(predictor)
        even = _every_bin(band.validity, band.spectra)
        plains = [_covariances(dry, even) for dry in (dries if observed.taps[groups].any() else dries[:1])]
        plain = np.mean(plains, axis=0)
        for _ in range(_PROJECTIONS - (observed.seconds > _PLENTY_SECONDS)):
            for k, dry in enumerate(dries):
                weights = _weights(band, _beamform(dry, rows[k]), envelopes[k])
                _project(rows, k, _covariances(dry, weights), plain)
        for k, column in enumerate(restore_scale(rows, plain)):
            mixing[k, used, band.bins] = unpack(column)
            filters[k][:, used, band.bins] = _combine(unpack(rows[k])[0], predictors[k])
        band.put([_beamform(dry, row) for dry, row in zip(dries, rows, strict=True)], solution.powers)
        if not groups.start:
            blocker[0][:, used] = _combine(_principal_rows(plains[0])[0], predictors[0])

    list(each(improve, observed.framing.bands))
    return Solution(filters, solution.powers, mixing, blocker)


def _combine(row: NDArray[np.complex64], predictor: Lanes) -> NDArray[np.complex64]:
    """The filter, (LAGS, channels, bins), that dereverberates and then applies `row`, (channels, bins)."""
    past = -(row[:, None, None] * unpack(predictor)).sum(axis=0)
    taps = np.zeros((LAGS, *row.shape), np.complex64)
    taps[0], taps[DELAY : DELAY + len(past)] = row, past
    return taps


def _rows(filters: Filters, used: NDArray[np.bool_], band: Band) -> Lanes:
    """The filters' taps for the present frame, as `projection` takes them."""
    return np.array([pack(own[:1, used, band.bins]) for own in filters])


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


def _weights(band: Band, powers: Lanes, envelope: NDArray[np.float32]) -> Lanes:
    weights = np.empty(powers.shape, np.float32)
    kernels.weigh(powers, np.ascontiguousarray(envelope[:: band.step]), band.validity, weights)
    return weights


def _every_bin(weights: NDArray[np.float32], x: Lanes) -> Lanes:
    """The weights of frames, for all bins of `x`."""
    return np.repeat(np.repeat(weights, WIDTH).reshape(1, -1, WIDTH), len(x), axis=0)


def _dereverberate(observed: Observations, band: Band, weights: Lanes) -> tuple[Lanes, Lanes]:
    x, taps, channels = band.spectra, observed.taps[band.groups], band.spectra.shape[2]
    # Late taps and high bins are shrunk most, and all of them less as the evidence grows.
    hertz = observed.framing.frequencies[::WIDTH][band.groups, None]
    shrinkage = 5e-4 * (1 + (hertz / 1000) ** 2) / max(observed.seconds, 0.1) ** 2
    loading = (2e-6 + shrinkage * 1.5 ** np.arange(MAX_TAPS)).astype(np.float32)
    predictors = np.zeros((len(x), channels, taps.max(), channels, 2 * WIDTH), np.float32)
    if not taps.any():
        return np.ascontiguousarray(band.thinned), predictors
    dry = np.empty(band.thinned.shape, np.float32)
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


def _beamform(x: Lanes, row: Lanes) -> Lanes:
    """The powers of the output that `row` gives."""
    powers = np.empty((*x.shape[:2], WIDTH), np.float32)
    kernels.output_powers(x, row, np.ones(len(x), np.int64), powers)
    return powers


def _project(rows: Lanes, k: int, weighted: Lanes, plain: Lanes) -> None:
    mixing = np.empty_like(rows[:, :, 0])
    estimate_mixing(rows, plain, mixing)
    solve_row(weighted, mixing[k], rows[k])
