"""Decides which stages the cascade holds, from the spectrum of what they leave."""

import math

import numpy as np
from numpy.typing import NDArray

from kilocast.models.core.compiled import Floats, Integers
from kilocast.models.harmonic.stages import FREQUENCY, IMAGINARY, REAL, refine, take_out

_PADDING = 4  # Points of the spectrum for each frequency that the window can tell apart.
_BAND = 32 * _PADDING
# Amplitudes over the median of their band. The gap between the two keeps a stage from coming and going.
_SIGNIFICANT, _FADED = 5.0, 3.5
_NEGLIGIBLE = 0.004  # Of the load's deviation.
_MOST_NEW = 4
_LOST = 1.0  # Radians by which a stage and its harmonic drift apart over the window.


def revise(stages: Floats, window: Floats, known: Floats, limit: int) -> Floats:
    """The stages less those that have faded, with new ones for significant peaks, the strongest first.

    `window` holds the latest loads, and `known` is 0 where one is not to be used.
    """
    taper = np.hanning(len(window) + 2)[1:-1] * known
    rest = window - np.average(window, weights=taper)
    least = _NEGLIGIBLE * math.sqrt(np.average(rest**2, weights=taper)) + 1e-6 * np.abs(window).max()
    stages = _strongest_first(stages)
    in_window, unsteady = _cascade(stages, rest, taper)
    spectrum = _spectrum(rest, taper)
    noise = np.maximum(_noise(spectrum), least / _SIGNIFICANT)
    places = _places(stages, spectrum)
    kept = (np.minimum(in_window, amplitudes(stages)) > _FADED * noise[places]) & _distinct(places)
    stages, peaks = stages[:, kept], _peaks(spectrum, noise)
    peaks = _away_from(peaks, np.append(places, 0), np.append(unsteady, 0))
    for _ in range(_MOST_NEW):
        if len(peaks):
            frequency, change = refine(rest, taper, float(peaks[0] * math.pi / (len(spectrum) - 1)))
            stages = np.column_stack([stages, _seed(take_out(rest, taper, frequency), frequency, len(rest))])
            peaks = _away_from(peaks, peaks[:1], np.array([change]))
    return np.ascontiguousarray(_strongest_first(stages)[:, :limit])


def amplitudes(stages: Floats) -> Floats:
    return np.hypot(stages[REAL], stages[IMAGINARY])


def _cascade(stages: Floats, rest: Floats, taper: Floats) -> Floats:
    """Take each stage's harmonic out of `rest` in turn, and return rows of their amplitudes and unsteadiness.

    A stage that has lost its harmonic, or has fallen well behind its growth, starts again from the window.
    """
    found = np.empty((2, stages.shape[1]))
    for stage, (real, imaginary, tracked, _) in enumerate(stages.T.tolist()):
        frequency, unsteady = refine(rest, taper, tracked)
        phasor = take_out(rest, taper, frequency)
        found[:, stage] = abs(phasor), unsteady
        if abs(frequency - tracked) * len(rest) > _LOST or abs(phasor) > 1.5 * math.hypot(real, imaginary):
            stages[:, stage] = _seed(phasor, frequency, len(rest))
    return found


def _seed(phasor: complex, frequency: float, window: int) -> list[float]:
    return [phasor.real, phasor.imag, frequency, window]


def _strongest_first(stages: Floats) -> Floats:
    return stages[:, np.argsort(-amplitudes(stages), kind="stable")]


def _spectrum(rest: Floats, taper: Floats) -> Floats:
    return np.abs(np.fft.rfft(rest * taper, _PADDING * len(rest))) * (2 / taper.sum())


def _noise(spectrum: Floats) -> Floats:
    """The floor under the peaks. A load's noise is far from white, so it is found band by band."""
    bands = max(len(spectrum) // _BAND, 1)
    width = len(spectrum) // bands
    medians = np.median(spectrum[: bands * width].reshape(bands, width), axis=1)
    return np.interp(np.arange(len(spectrum)), width * (np.arange(bands) + 0.5), medians)


def _places(stages: Floats, spectrum: Floats) -> Integers:
    return np.rint(stages[FREQUENCY] / math.pi * (len(spectrum) - 1)).astype(int)


def _distinct(places: Integers) -> NDArray[np.bool]:
    """False for a stage that has drifted onto a stronger one, or down to where the level is."""
    crowded = np.tril(np.abs(places[:, None] - places) < _PADDING, -1).any(axis=1)
    return ~crowded & (places >= _PADDING)


def _peaks(spectrum: Floats, noise: Floats) -> Integers:
    """The places of the significant peaks, the strongest first."""
    middle = spectrum[1:-1]
    is_peak = (middle > spectrum[:-2]) & (middle >= spectrum[2:]) & (middle > _SIGNIFICANT * noise[1:-1])
    peaks = np.flatnonzero(is_peak) + 1
    return peaks[np.argsort(-spectrum[peaks], kind="stable")]


def _away_from(peaks: Integers, places: Integers, unsteady: Floats) -> Integers:
    """Beside a stage, a peak is only that harmonic's change. The more it changes, the wider such peaks spread."""
    return peaks[(np.abs(peaks[:, None] - places) > _PADDING * np.maximum(2.5, 40 * unsteady)).all(axis=1)]
