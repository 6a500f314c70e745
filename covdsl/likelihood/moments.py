"""The quantities that a likelihood depends on."""

from typing import NamedTuple

import numpy as np

from covdsl.arrays import Array, all_of, diagonal, flat, outer


class _MeansAndMatrices(NamedTuple):
    mu: Array
    sigma: Array


class Moments(_MeansAndMatrices):
    """Means (k x p) and covariance matrices (k x p x p), or a change or a gradient in them.

    It unpacks as those two. Where there are covariates, `beta` has their coefficients in a vector.
    """

    beta: Array | None = None

    def __new__(cls, mu: Array, sigma: Array, beta: Array | None = None) -> "Moments":
        moments = tuple.__new__(cls, (mu, sigma))
        moments.beta = beta
        return moments

    def flat(self) -> Array:
        if self.mu.ndim == 2 and self.beta is None:
            return np.concatenate((self[0].ravel(), self[1].ravel()))
        parts = [flat(self.mu), flat(self.sigma, 3)]
        return np.concatenate(parts if self.beta is None else [*parts, self.beta], axis=-1)

    def standardised(self, sd: Array, beta_unit: Array | float = 1.0) -> "Moments":
        beta = None if self.beta is None else self.beta / beta_unit
        return Moments(self.mu / sd, self.sigma / outer(sd), beta)

    def less(self, other: "Moments") -> "Moments":
        beta = None if self.beta is None or other.beta is None else self.beta - other.beta
        return Moments(self.mu - other.mu, self.sigma - other.sigma, beta)

    def of_draws(self, draws: int | Array | None) -> "Moments":
        """Some of a batch; None makes a batch of one."""
        beta = None if self.beta is None else self.beta[draws]
        return Moments(self.mu[draws], self.sigma[draws], beta)

    @property
    def sd(self) -> Array:
        """The units of the variables, also where a matrix is not positive definite."""
        variance = abs(diagonal(self.sigma))
        return np.sqrt(
            variance if all_of(varies := variance > 0) else np.where(varies, variance, 1.0)
        )
