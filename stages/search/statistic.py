"""The likelihood ratio of Shikauchi et al. (2021), with weights and nuisance terms.

For fluxes x, weights w = 1/σ² (0 where missing) and a template f, with ⟨·⟩ the weighted mean,

    ρ = Σ w x (f − ⟨f⟩) / sqrt(Σ w (f − ⟨f⟩)²),        ln Λ = ρ² / 2.

Removing ⟨f⟩ projects out a constant. Further nuisance terms, each with a Gaussian prior, are
projected out in the same way. Unless stated otherwise, light curves have shape (days, pixels) and
templates (templates, days), and the arithmetic keeps the precision of its inputs.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...schemas.base import Bools, Floats, Ints
from .orthogonal import orthonormal_terms


class Nuisance(NamedTuple):
    """A pixel without a transient holds ``constant + expected + Σ aₖ basis[k]``, aₖ ~ N(0, 1)."""

    expected: Floats
    basis: Floats
    """Shape (terms, days, pixels)."""


def blocks(n: int, size: int) -> Iterator[slice]:
    """Slices that cover n items, so that the work on each stays in the processor's cache."""
    return (slice(start, min(start + size, n)) for start in range(0, n, size))


def dot(a: Floats, b: Floats) -> Floats:
    """Σ a·b over days."""
    return np.asarray(np.einsum("...tp,tp->...p", a, b))


def reciprocal(values: Floats) -> Floats:
    """1 / values, and 0 where they are not positive or have underflowed."""
    usable = values > np.finfo(values.dtype).tiny
    return np.divide(1, values, out=np.zeros_like(values), where=usable)


class Projection:
    """Light curves with the constant and the nuisance terms fitted out.

    Each prior is one more measurement, "aₖ = 0 ± 1", appended to the days. The terms are then made
    orthonormal by Gram-Schmidt, which unlike the normal equations survives single precision.
    """

    def __init__(self, flux: Floats, weight: Floats, nuisance: Nuisance | None = None) -> None:
        self.weight = weight
        self.n_days = len(weight)
        self.inverse_total = reciprocal(weight.sum(axis=0))
        self.axes = self.weighted_axes = np.empty((0, *weight.shape), weight.dtype)
        if nuisance is not None:
            self.axes, self.weighted_axes = orthonormal_terms(nuisance.basis, weight)
            flux = flux - nuisance.expected
        self.residual = self.apply(flux)
        """Shape (days + terms, pixels). The last rows hold minus the fitted aₖ."""

    def mean(self, curves: Floats) -> Floats:
        return dot(curves, self.weight) * self.inverse_total

    def centred(self, curves: Floats) -> Floats:
        return curves - self.mean(curves)[..., None, :]

    def apply(self, curves: Floats) -> Floats:
        """What the constant and the nuisance terms leave of one curve a pixel."""
        vector = self.centred(curves)
        if terms := len(self.axes):
            vector = np.concatenate([vector, np.zeros_like(vector, shape=(terms, vector.shape[1]))])
            vector -= np.einsum("ktp,kp->tp", self.axes, dot(self.weighted_axes, vector))
        return vector

    def chi_square(self, vector: Floats) -> Floats:
        """Of a result of ``apply``, priors included."""
        data, priors = vector[: self.n_days], vector[self.n_days :]
        return dot(data * self.weight, data) + dot(priors, priors)

    def fit(self, curves: Floats) -> tuple[Floats, Floats]:
        """The amplitude of one curve a pixel, and its inverse variance."""
        shape = self.apply(curves)
        power = self.chi_square(shape)
        power[power < dot(curves * self.weight, curves) * 100 * np.finfo(power.dtype).eps] = 0
        overlap = dot(curves * self.weight, self.residual[: self.n_days])
        return overlap * reciprocal(power), power

    def filter(self, templates: Floats) -> tuple[Floats, Floats]:
        """ρ and the error of the amplitude, each (templates, pixels). Amplitude = ρ × error.

        Both are 0 for a template that the fitted terms absorb to within rounding.
        """
        weight, inverse_total = self.weight, self.inverse_total
        if not len(self.axes) and (weight == weight[:, :1]).all():
            weight, inverse_total = weight[:, :1], inverse_total[:1]  # one normalisation serves all
        power = np.square(templates) @ weight
        limit = power * (100 * np.finfo(power.dtype).eps) + np.finfo(power.dtype).tiny
        overlap = templates @ (weight * np.sqrt(inverse_total))
        power -= np.square(overlap, out=overlap)
        for axis in self.weighted_axes:
            np.matmul(templates, axis[: self.n_days], out=overlap)
            power -= np.square(overlap, out=overlap)
        np.copyto(power, np.inf, where=power < limit)
        error = np.reciprocal(np.sqrt(power, out=power), out=power)
        snr = templates @ (weight * self.residual[: self.n_days])
        snr *= error
        return snr, np.broadcast_to(error, snr.shape)


def anchored(templates: Floats) -> Floats:
    """Templates less their first value: the same ρ, with far less rounding for slow ones."""
    return templates - templates[:, :1]


@dataclass(frozen=True)
class Matches:
    """The best template of each of some pixels."""

    pixel: Ints
    snr: Floats
    """ρ, or 0 if no template fits with a positive amplitude."""
    template: Ints
    amplitude: Floats

    @property
    def ln_lambda(self) -> Floats:
        return self.snr**2 / 2

    def __getitem__(self, chosen: Ints | Bools) -> "Matches":
        return Matches(*(values[chosen] for values in vars(self).values()))

    @staticmethod
    def join(parts: "list[Matches]") -> "Matches":
        none = Matches(np.empty(0, int), np.empty(0), np.empty(0, int), np.empty(0))
        columns = zip(*(vars(part).values() for part in [none, *parts]), strict=True)
        return Matches(*(np.concatenate(column) for column in columns))


def best_matches(pixels: Ints, projection: Projection, templates: Floats) -> Matches:
    snr, error = projection.filter(anchored(templates))
    best, columns = snr.argmax(axis=0), np.arange(len(pixels))
    top = np.maximum(snr[best, columns], 0)
    return Matches(pixels, top, best, top * error[best, columns])


def signal_to_noise(flux: Floats, weight: Floats, templates: Floats) -> Floats:
    """The paper's signed ρ in double precision: (pixels, days) in, (pixels, templates) out."""
    weight = np.broadcast_to(np.asarray(weight, float), np.shape(flux))
    projection = Projection(np.where(weight > 0, np.asarray(flux, float), 0).T, weight.T)
    return projection.filter(anchored(np.asarray(templates, float)))[0].T


def ideal_snr(signal: Floats, weight: Floats) -> Floats:
    """The ρ expected when each signal, shape (pixels, days), is its own template."""
    weight = np.broadcast_to(np.asarray(weight, float), np.shape(signal))
    projection = Projection(np.asarray(signal, float).T, weight.T)
    return np.sqrt(projection.chi_square(projection.residual))
