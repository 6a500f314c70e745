"""Null distributions of LR whose moment generating function is a product of gamma functions.

A variance that is estimated from w values, with a sum of squares on v degrees of freedom, adds
-w log(chisq(v)/w) to twice the maximum of the log-likelihood. With z = w (1 - 2t)/2 and
h = (v - w)/2, its cumulant generating function is, but for a constant,

    log Gamma(z + h) - w t log(2/w)  =  (z + h - 1/2) log(1 - 2t) - z + R(z, h)

where R is what Stirling's formula leaves. Both sides of LR have the same values, so the terms in z
cancel. What remains is a chi-square's function and the small R, and no digits are lost at any n.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, log1p, loggamma

from covdsl.arrays import Array, quietly
from covdsl.errors import CovdslError
from covdsl.records import cached_property

_PLACES = 7  # weights and degrees of freedom that agree to so many are the same
_STIRLING = (1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)  # exact to rounding beyond _LARGE
_LARGE = 15
_GRID = np.linspace(-1, 1, 17)
_REACH = 40.0  # of the search for a saddle point, on a log scale
# The path is a hyperbola through the saddle point, in units of its width. It leans to the right,
# where exp(-t x) dies out, and the trapezoid rule on it has an error near 1e-8.
_STEP, _LEAN = 0.125, 0.4
_NODES = _STEP * (np.arange(60) + 0.5)
_PATH = _LEAN * (np.cosh(_NODES) - 1) + 1j * np.sinh(_NODES)
_SLOPE = _LEAN * np.sinh(_NODES) + 1j * np.cosh(_NODES)


@dataclass(frozen=True)
class GammaProduct:
    """The cumulant generating function of LR, as a sum and difference of variances.

    For a classical hypothesis it is the unrestricted model's variances less the hypothesis's. Make
    them with `estimated` and `known`, and combine them with + and -. Shared terms cancel.
    """

    counts: Mapping[tuple[float, float], int] = field(default_factory=dict)  # by (weight, df)
    known_weight: float = 0.0
    known_df: float = 0.0

    @classmethod
    def estimated(cls, weight: float, df: ArrayLike) -> "GammaProduct":
        """A variance for each df, which is its sum of squares over `weight`."""
        degrees = np.round(np.ravel(df), _PLACES).tolist()
        return cls(Counter((round(float(weight), _PLACES), float(v)) for v in degrees))

    @classmethod
    def known(cls, weight: float, df: float) -> "GammaProduct":
        """The same where the hypothesis gives the variance."""
        return cls({}, float(weight), float(df))

    def __add__(self, other: "GammaProduct") -> "GammaProduct":
        counts = Counter(self.counts)
        counts.update(other.counts)
        return GammaProduct(
            {term: count for term, count in counts.items() if count},
            round(self.known_weight + other.known_weight, _PLACES),
            round(self.known_df + other.known_df, _PLACES),
        )

    def __neg__(self) -> "GammaProduct":
        counts = {term: -count for term, count in self.counts.items()}
        return GammaProduct(counts, -self.known_weight, -self.known_df)

    def __sub__(self, other: "GammaProduct") -> "GammaProduct":
        return self + -other

    @cached_property
    def _terms(self) -> Array:
        return np.array([(*term, count) for term, count in self.counts.items()]).reshape(-1, 3).T

    @cached_property
    def df(self) -> int:
        """Of the chi-square that it tends to in large samples."""
        weight, df, count = self._terms
        return round(float(count @ (1 + weight - df)) + self.known_weight - self.known_df)

    @property
    def balanced(self) -> bool:
        """Whether what is added and what is subtracted have the same weight, as in any LR."""
        weight, _, count = self._terms
        return bool(abs(count @ weight + self.known_weight) <= 1e-6 * (abs(count) @ weight))

    @property
    def exists(self) -> bool:
        """Whether something is tested, and every variance has degrees of freedom left."""
        return self.df > 0 and bool((self._terms[1] > 0).all())

    @quietly
    def pvalue(self, statistic: float) -> float:
        """The probability of an LR above this one, from an integral of exp(K(t) - t x)/t."""
        if not (self.balanced and self.exists):
            raise CovdslError("these variances are not those of a likelihood ratio")
        if not 1e-20 < statistic < np.inf:
            return float(np.heaviside(1 - statistic, 0))
        # The smaller tail is integrated. Its saddle point is on its own side of the pole at zero.
        small = 1e-4 * self._limit / np.sqrt(self.df)
        upper = statistic > self._cumulants(np.array([1j * small])).imag[0] / small
        centre, width = self._saddle(statistic, upper)
        t = centre + width * _PATH
        heights = np.exp(self._cumulants(t) - t * statistic) / t
        tail = _STEP * width / np.pi * (heights @ _SLOPE).imag
        return float(np.clip(tail if upper else 1 + tail, 0, 1))

    @cached_property
    def _limit(self) -> float:
        """The first singularity of the function."""
        weight, df, count = self._terms
        poles = (df / weight / 2)[count > 0].tolist()
        return min([*poles, 0.5] if self.known_weight or self.known_df else poles, default=0.5)

    def _cumulants(self, t: Array) -> Array:
        """For t above the real axis, or on it below 1/2."""
        weight, df, count = self._terms
        remainders = _remainder(weight * (0.5 - np.append(t, 0)[:, None]), (df - weight) / 2)
        return (remainders[:-1] - remainders[-1]) @ count - self.df / 2 * log1p(-2 * t)

    def _saddle(self, x: float, upper: bool) -> tuple[float, float]:
        """Where the integrand is least on the real axis, and the width of its peak across it."""
        centre, reach = 0.0, _REACH
        while True:
            s = centre + reach * _GRID
            t = self._limit * (expit(s) if upper else -np.exp(s))
            logs = self._cumulants(t if self._limit <= 0.5 else t + 1e-30j).real
            logs = np.nan_to_num(logs - t * x - np.log(abs(t)), nan=np.inf, neginf=np.inf)
            i = int(np.clip(logs.argmin(), 1, len(s) - 2))
            centre, reach = s[i], s[1] - s[0]
            if reach < 1e-6 or (reach < 0.1 and np.ptp(logs[i - 1 : i + 2]) < 0.2):
                before, after = np.diff(logs[i - 1 : i + 2]) / np.diff(t[i - 1 : i + 2])
                curvature = 2 * (after - before) / (t[i + 1] - t[i - 1])
                return t[i], np.fmin(abs(t[i]), 1 / np.sqrt(curvature))


def _remainder(z: Array, h: Array) -> Array:
    """log Gamma(z + h) - (z + h - 1/2) log z + z - log(2 pi)/2."""
    a = z + h
    error = np.polyval(_STIRLING, (inverse := 1 / a) ** 2) * inverse
    small = a[near := abs(a) < _LARGE]
    error[near] = loggamma(small) - (small - 0.5) * np.log(small) + small - np.log(2 * np.pi) / 2
    return (a - 0.5) * log1p(h / z) - h + error
