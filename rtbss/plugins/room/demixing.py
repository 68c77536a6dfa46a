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

Matrices = NDArray[np.complex128]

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
    reference: int
    """The channel whose level and tone the outputs get."""
    used: NDArray[np.bool_]
    """The other channels count as silent, so the filters leave them out."""

    def bands(self) -> Iterator[tuple[slice, Lanes]]:
        """Each band's groups and spectra. They are joined only now, so that memory holds them once."""
        for band in self.framing.bands:
            spectra = np.concatenate([piece[band] for piece in self.pieces], axis=1)
            spectra[:, :, ~self.used] = 0
            yield band, spectra

    @property
    def seconds(self) -> float:
        return float(self.validity.sum()) / self.framing.per_second


@dataclass(frozen=True)
class Solution:
    filters: Filters
    powers: Lanes
    """Of the outputs, (sources, groups, frames, 8)."""
    blocker: Filters | None = None
    """One more output, in the lowest band only, that lets through as little as it can."""


def predictor_lengths(framing: Framing, channels: int, seconds: float) -> NDArray[np.int64]:
    """Taps per group: as many as the data can determine, and fewer where rooms ring less."""
    longest = min(_TAPS_PER_SECOND * seconds, _TAPS_FOR_FOUR_CHANNELS) * (4 / channels) ** 0.4
    shape = np.interp(framing.frequencies[::WIDTH], (800, 4800, 8000, 10_000), (1, 0.25, 0.25, 0))
    return np.round(min(longest, MAX_TAPS) * shape).astype(np.int64)


def apply_filters(filters: Filters, x: Lanes) -> tuple[Lanes, Lanes]:
    """The outputs for spectra `x` with the filters' bins, (sources, groups, frames, 16), and their powers."""
    used = filters.reshape(*filters.shape[:3], len(x), WIDTH).any(axis=(0, 2, 4))
    lags = (np.arange(1, LAGS + 1)[:, None] * used).max(axis=0)
    outputs = np.empty((len(filters), *x.shape[:2], 2 * WIDTH), np.float32)
    powers = np.empty((len(filters), *x.shape[:2], WIDTH), np.float32)
    for k, own in enumerate(filters):
        kernels.apply(x, pack(own), lags, outputs[k], powers[k])
    return outputs, powers


def from_filters(observed: Observations, filters: Filters) -> Solution:
    # They may rely on a microphone that has failed since.
    unmasked = replace(observed, used=np.ones_like(observed.used))
    powers = np.empty((len(filters), observed.framing.groups, len(observed.validity), WIDTH), np.float32)
    for band, x in unmasked.bands():
        powers[:, band] = apply_filters(filters[..., _bins(band)], x)[1]
    return Solution(filters, powers)


def initialise(observed: Observations, sources: int) -> Solution:
    """A rough start: one predictor for all, then the strongest directions, separated by their envelopes.

    Only its powers and the filters for the present frame are meant for `iterate`.
    """
    framing, dry_bands = observed.framing, []
    filters = np.zeros((sources, LAGS, observed.pieces[0].shape[2], framing.bins), np.complex64)
    whole = []
    powers = np.empty((sources, framing.groups, len(observed.validity), WIDTH), np.float32)
    for band, x in observed.bands():
        squares = np.einsum("gtml,gtml->gtl", x, x)
        heard = squares[..., :WIDTH] + squares[..., WIDTH:]
        weights = observed.validity[:, None] / (heard + 1e-3 * heard.mean(axis=1, keepdims=True) + 1e-24)
        dry_bands.append(_dereverberate(observed, band, x, weights)[0])
        whole.append(_covariances(dry_bands[-1], _plain_weights(observed, x)))
        directions = np.linalg.eigh(whole[-1])[1][..., ::-1][..., :sources]
        filters[:, 0, :, _bins(band)] = directions.conj().T
        for k in range(sources):
            _beamform(dry_bands[-1], directions[..., k], powers[k, band])
    solution = Solution(filters, powers)
    for _ in range(_COLD_ROUNDS):
        for _ in range(_COLD_STEPS):
            envelopes = _envelopes(observed, solution.powers)
            for band, dry, plain in zip(framing.bands, dry_bands, whole, strict=True):
                unmixing = solution.filters[:, 0, :, _bins(band)].T.conj().astype(complex)
                for k, envelope in enumerate(envelopes):
                    weights = np.tile((observed.validity / envelope)[:, None], (len(dry), 1, WIDTH))
                    _iterative_projection(unmixing, k, _covariances(dry, weights), plain)
                _project_back(unmixing, plain, observed.reference)
                solution.filters[:, 0, :, _bins(band)] = unmixing.conj().T
                for k in range(sources):
                    _beamform(dry, unmixing[..., k], solution.powers[k, band])
        solution = align_permutations(observed, solution)
    return solution


def align_permutations(observed: Observations, solution: Solution) -> Solution:
    """The solution with each bin's outputs sorted by source. It is changed in place."""
    orders = bin_orders(pool_frames(solution.powers, observed.validity), observed.framing.frequencies)
    for index in np.flatnonzero((orders != np.arange(orders.shape[1])).any(axis=1)):
        group, lane = divmod(index, WIDTH)
        solution.filters[..., index] = solution.filters[orders[index], :, :, index]
        solution.powers[:, group, :, lane] = solution.powers[orders[index], group, :, lane]
    return solution


def iterate(observed: Observations, solution: Solution) -> Solution:
    """One round: new predictors, then iterative projection (Ono, 2011) on what they leave.

    The powers are changed in place.
    """
    envelopes = _envelopes(observed, solution.powers)
    filters, blockers = np.zeros_like(solution.filters), []
    for band, x in observed.bands():
        unmixing = solution.filters[:, 0, :, _bins(band)].T.conj().astype(complex)
        filters[..., _bins(band)], blocker = _iterate_band(
            observed, band, x, unmixing, solution.powers[:, band], envelopes
        )
        blockers.append(blocker)
    return Solution(filters, solution.powers, blockers[0])


def _iterate_band(
    observed: Observations,
    band: slice,
    x: Lanes,
    unmixing: Matrices,
    powers: Lanes,
    envelopes: NDArray[np.float32],
) -> tuple[Filters, Filters | None]:
    """Its filters, and the blocker if it is the lowest band."""
    weights = np.empty((*x.shape[:2], WIDTH), np.float32)

    def weighed(k: int) -> Lanes:
        kernels.weigh(powers[k], envelopes[k], observed.validity, weights)
        return weights

    dries, predictors = zip(
        *(_dereverberate(observed, band, x, weighed(k)) for k in range(len(powers))), strict=True
    )
    plain_weights = _plain_weights(observed, x)
    plains = [_covariances(dry, plain_weights) for dry in dries]
    plain = np.mean(plains, axis=0)
    for _ in range(_PROJECTIONS):
        for k, dry in enumerate(dries):
            _beamform(dry, unmixing[..., k], powers[k])
            _iterative_projection(unmixing, k, _covariances(dry, weighed(k)), plain)
    _project_back(unmixing, plain, observed.reference)
    for k, dry in enumerate(dries):
        _beamform(dry, unmixing[..., k], powers[k])
    filters = np.array([_combine(unmixing[..., k], predictor) for k, predictor in enumerate(predictors)])
    if band.start:
        return filters, None
    quietest = np.linalg.eigh(plains[0] + np.diag(~observed.used))[1][..., 0]
    return filters, _combine(quietest * observed.used, predictors[0])[None]


def _combine(vectors: Matrices, predictor: Lanes) -> NDArray[np.complex64]:
    """The filter, (LAGS, channels, bins), that dereverberates and then takes w^H of the result."""
    present = vectors.T.conj().astype(np.complex64)
    past = -(present[:, None, None] * unpack(predictor)).sum(axis=0)
    taps = np.zeros((LAGS, *present.shape), np.complex64)
    taps[0], taps[DELAY : DELAY + len(past)] = present, past
    return taps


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


def _plain_weights(observed: Observations, x: Lanes) -> Lanes:
    return np.tile(observed.validity[:, None], (len(x), 1, WIDTH))


def _dereverberate(observed: Observations, band: slice, x: Lanes, weights: Lanes) -> tuple[Lanes, Lanes]:
    taps, channels = observed.taps[band], x.shape[2]
    # Late taps and high bins are shrunk most, and all of them less as the evidence grows.
    hertz = observed.framing.frequencies[::WIDTH][band, None]
    shrinkage = 5e-4 * (1 + (hertz / 1000) ** 2) / max(observed.seconds, 0.1) ** 2
    loading = (2e-6 + shrinkage * 1.5 ** np.arange(MAX_TAPS)).astype(np.float32)
    predictors = np.zeros((len(x), channels, taps.max(), channels, 2 * WIDTH), np.float32)
    if not taps.any():
        return x, predictors
    dry = np.empty_like(x)
    dereverberate(x, weights, taps, DELAY, loading, predictors, dry)
    return dry, predictors


def _covariances(x: Lanes, weights: Lanes) -> Matrices:
    """(bins, channels, channels), at unit trace and never singular."""
    channels = x.shape[2]
    sums = np.empty((len(x), channels, channels, 2 * WIDTH), np.float32)
    covariances(x, weights, sums)
    matrices = np.moveaxis(unpack(sums), -1, 0).astype(complex, order="C")
    diagonal = np.einsum("fii->fi", matrices)
    matrices /= diagonal.real.sum(axis=1)[:, None, None] + 1e-60
    diagonal += 4e-6 * diagonal + 1e-10
    return matrices


def _beamform(x: Lanes, vectors: Matrices, powers: Lanes) -> None:
    """Fill `powers` with those of w^H x, for `vectors` of shape (bins, channels)."""
    out = np.empty((*x.shape[:2], 2 * WIDTH), np.float32)
    kernels.apply(x, pack(vectors.T.conj()[None]), np.ones(len(x), np.int64), out, powers)


def _mixing(unmixing: Matrices, plain: Matrices) -> Matrices:
    """The regression of the channels on the outputs. Both are (bins, channels, sources)."""
    crossed = plain @ unmixing
    among = unmixing.conj().swapaxes(1, 2) @ crossed
    diagonal = np.einsum("fii->fi", among)
    diagonal += 1e-9 * diagonal + 1e-60
    return crossed @ np.linalg.inv(among)


def _iterative_projection(unmixing: Matrices, k: int, weighted: Matrices, plain: Matrices) -> None:
    vectors = np.linalg.solve(weighted, _mixing(unmixing, plain)[..., k, None])[..., 0]
    unmixing[..., k] = vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-100)


def _project_back(unmixing: Matrices, plain: Matrices, reference: int) -> None:
    unmixing *= _mixing(unmixing, plain)[:, reference, None].conj() + 1e-9
