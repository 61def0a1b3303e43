"""Effective sample size of quantile indicators, as R's posterior::ess_quantile computes it.

Written here because arviz-stats takes 45 ms for the 19 indicators of 10 quantities, three times a
small Stan fit. Indicators are bits, so their short lags come from AND and a population count.
"""

import math
from collections.abc import Iterator

import numpy as np

from sbcflow._types import Array, Floats

PROBABILITIES = np.arange(1, 20) / 20
SHORTEST_CHAIN = 12
# Quantities are taken in groups of about this many draws, which keeps memory flat.
_VALUES_PER_PASS = 50_000

# Most of Geyer's sequences end within a few lags; only those that do not are looked at again.
# With few series, the shortest passes save less than they cost.
_BIT_LAGS = {100: (32,), 500: (16, 48), math.inf: (6, 16, 48)}


def split_chains(draws: Array) -> Array:
    """(..., chains, n) as twice the chains of half the length, less an odd middle draw."""
    half = draws.shape[-1] // 2
    return np.concatenate([draws[..., :half], draws[..., -half:]], axis=-2)


def quantile_ess(draws: Floats) -> Floats:
    """ESS (quantities, 19) of draws (quantities, chains, n); NaN where an indicator is constant."""
    return np.concatenate([np.empty((0, PROBABILITIES.size)), *quantile_ess_in_passes(draws)])


def quantile_ess_in_passes(draws: Floats) -> Iterator[Floats]:
    return map(_quantile_ess, in_passes(draws))


def in_passes(draws: Floats) -> Iterator[Floats]:
    step = max(1, _VALUES_PER_PASS // max(draws[:1].size, 1))
    return (draws[first : first + step] for first in range(0, len(draws), step))


def _quantile_ess(draws: Floats) -> Floats:
    quantities, chains, n = draws.shape
    if n < SHORTEST_CHAIN:
        return np.full((quantities, PROBABILITIES.size), np.nan)
    # No draw lies between an interpolated quantile and the order statistic below it.
    below = np.floor(PROBABILITIES * (chains * n - 1) + 1e-9).astype(np.int64)
    ordered = np.sort(draws.reshape(quantities, -1), axis=1)
    half = n // 2
    # Filled up to whole words with values that are below nothing.
    padded = np.full((quantities, 2 * chains, 64 * (half // 64 + 1)), np.nan)
    padded[:, :chains, :half], padded[:, chains:, :half] = draws[..., :half], draws[..., -half:]
    indicators = padded.reshape(quantities, 1, -1) <= ordered.take(below, axis=1)[:, :, None]
    ess = _indicator_ess(indicators.reshape(-1, *padded.shape[1:]), half).reshape(quantities, -1)
    ess[np.isnan(ordered[:, -1])] = np.nan
    return ess


def mean_ess(chain: Floats) -> float:
    """The ESS of one chain's mean, as posterior::ess_basic; NaN if the chain is constant."""
    if not np.ptp(chain) > 0:
        return np.nan
    halves = split_chains(chain[None, None])
    n, covariance = halves.shape[-1], _fft_autocovariance(halves)
    rho = _correlation(covariance, halves[0].mean(axis=1)[:, None], n)
    return float(_from_time(_geyer_time(rho, n)[1], 2 * n)[0])


def _indicator_ess(indicators: Array, n: int) -> Floats:
    """Of the first n of each chain."""
    series, chains, _ = indicators.shape
    words = _pack(indicators)
    means = np.bitwise_count(words).sum(axis=0) / n
    times = np.full(series, np.nan)
    pending = np.flatnonzero(means.any(axis=0) & (means < 1).any(axis=0))
    # A chain that fits in one word is done in a single pass.
    passes = next(lags for most, lags in _BIT_LAGS.items() if series < most) if n >= 64 else ()
    for lags in (*passes, n):
        if not pending.size:
            break
        # Not means[:, pending], whose transposed layout would slow all that follows.
        centres = means.take(pending, axis=-1)
        if lags < 64:
            covariance = _bit_autocovariance(words.take(pending, axis=-1), centres, n, lags)
        else:
            covariance = _fft_autocovariance(indicators[pending, :, :n])
        ended, time = _geyer_time(_correlation(covariance, centres, n), n)
        times[pending[ended]] = time[ended]
        pending = pending[~ended]
    return _from_time(times, chains * n)


def _correlation(covariance: Floats, means: Floats, n: int) -> Floats:
    """(lags, series); chains whose means (chains, series) differ count as correlated."""
    deviations = means - means.sum(axis=0) / len(means)
    pooled = covariance[0] + (deviations * deviations).sum(axis=0) / (len(means) - 1)
    rho: Floats = 1 - (covariance[0] * n / (n - 1) - covariance) / pooled
    rho[0] = 1
    return rho


def _from_time(times: Floats, total: int) -> Floats:
    ess: Floats = total / np.maximum(times, 1 / np.log10(total))
    return ess


def _pack(indicators: Array) -> Array:
    """64 draws to a word, as (words, chains, series), with a last word of zeros."""
    series, chains, n = indicators.shape
    words = np.zeros((n // 64 + 1, chains, series), np.uint64)
    words[:-1] = (
        np.packbits(indicators, bitorder="little").view("<u8").reshape(series, chains, -1).T
    )
    return words


def _bit_autocovariance(words: Array, means: Floats, n: int, lags: int) -> Floats:
    """(lags, series), averaged over chains."""
    lag = np.arange(lags, dtype=np.uint64)[:, None, None]
    shifted = words[:-1] >> lag[..., None]
    shifted |= words[1:] << (np.uint64(64) - lag[..., None])
    shifted &= words[:-1]
    products = np.bitwise_count(shifted).sum(axis=(1, 2), dtype=np.uint32)
    # Centring needs the ones that each lag leaves out at either end.
    word, bit = divmod(n - lags, 64)
    last = (words[word] >> np.uint64(bit)) | (words[word + 1] << np.uint64(64 - bit))
    ends = np.bitwise_count(words[0] & ((np.uint64(1) << lag) - np.uint64(1)))
    ends += np.bitwise_count(last >> (np.uint64(lags) - lag))
    covariance: Floats = np.einsum("lcs,cs->ls", ends, means)
    covariance += products
    covariance -= (n + lag[:, 0]) * np.einsum("cs,cs->s", means, means)
    covariance /= n * len(means)
    return covariance


def _fft_autocovariance(indicators: Array) -> Floats:
    n = indicators.shape[-1]
    size = 1 << (2 * n - 1).bit_length()
    spectrum = np.fft.rfft(indicators - indicators.mean(axis=-1, keepdims=True), size)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    covariance: Floats = np.fft.irfft(power, size)[:, :n].T / n
    return covariance


def _geyer_time(rho: Floats, n: int) -> tuple[Array, Floats]:
    """Whether the initial monotone sequence ends within rho (lags, series), and its total."""
    even = rho[0:-1:2]
    pairs = even + rho[1::2]
    pair = np.arange(len(pairs))[:, None]
    stops = (pairs <= 0) | (2 * pair >= n - 5)
    end = stops.argmax(axis=0)
    series = np.arange(rho.shape[1])
    total = (np.minimum.accumulate(pairs, axis=0) * (pair < end)).sum(axis=0)
    # The even lag that ends the sequence still counts, which steadies antithetic chains.
    last = even[end, series]
    last = np.where(pairs[end, series] < 0, np.maximum(last, 0), last)
    # Where the very first pair ends it, posterior still counts lag 0 in the sum.
    return stops[end, series], 2 * np.where(end == 0, 1, total) + last - 1
