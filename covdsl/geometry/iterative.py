"""The tangent of a large model, by conjugate gradients. No p^2 x p^2 matrix is formed."""

import numpy as np

from covdsl.algebra.program import Values
from covdsl.arrays import Array, diagonal, outer, seeded
from covdsl.geometry.tangent import Tangent
from covdsl.likelihood.moments import Moments
from covdsl.records import cached_property

_ITERATIONS = 1000  # far more than a preconditioned system needs unless it is all but singular
_SCORES = 16  # give each parameter's information within a factor of two
_BLOCK = 500_000  # elements in the scores that are taken together
_NONE = 1e-22  # of the information that its terms would give: less is their rounding


class IterativeTangent(Tangent):
    @cached_property
    def _blocks(self) -> tuple[Values, Array, Array]:
        """For each group's anchor a factor of its own V, then two weights for each parameter."""
        layout, n = self.model.layout, self.here.statistics.n
        anchors = [v for v in self.model.anchors if v.group is not None]
        factors: Values = {}
        for v in anchors:
            assert v.group is not None
            sigma = self.here.moments.sigma[..., v.group, :, :]
            if v.role == "mu":
                factors[v] = sigma / n[v.group]
            elif v.role == "log_sd":
                factors[v] = sigma**2 / outer(diagonal(sigma)) / (2 * n[v.group])
            else:
                own = sigma if v.role == "sigma" else self.point.value(v)
                factors[v] = own * np.sqrt(2 / n[v.group])
        cells = layout.count(anchors)
        variance = np.zeros(self.model.size)
        if not cells.all():
            information = natural = n.mean() / self.scales.parameters**2
            if (cells == 0).sum() > _SCORES:  # a few badly scaled names cost only an iteration each
                information = self._own_information()
            variance = ~(cells > 0) / np.where(information > _NONE * natural, information, natural)
        return factors, (cells > 0) / cells.clip(1), variance

    def _own_information(self) -> Array:
        """Roughly its diagonal: the mean square of some random scores of complete data."""
        random, root, n = seeded(), self.here.inverse_root, self.here.statistics.n[:, None]
        count = int(np.clip(_BLOCK // root.size, 1, _SCORES))
        shape, squares = (count, *[1] * len(self.point.batch), *root.shape[-3:]), []
        for _ in range(_SCORES // count):
            z, beta = random.standard_normal(shape), None
            mu = np.sqrt(n) * (z[..., :1, :] @ root)[..., 0, :]
            if own := self.model.outputs.beta:
                beta = random.standard_normal((*shape[:-3], own.size)) * np.sqrt(n.sum())
                beta = beta / self.model.outputs.beta_unit * np.ones((*mu.shape[:-2], 1))
            score = Moments(mu, np.sqrt(n / 2)[..., None] * root.mT @ z @ root, beta)
            squares.append(self.point.reverse(score) ** 2)
        return np.concatenate(squares).mean(axis=0)

    def free_inverse(self, gradient: Array, rows: Array | None = None) -> Array:
        """V for each anchor alone, averaged over the cells that share a parameter.

        `rows` picks some points of a batch.
        """
        factors, share, variance = self._blocks
        if rows is not None:
            factors = {v: factor[rows] for v, factor in factors.items()}
            variance = variance[rows] if variance.ndim > 1 else variance
        layout = self.model.layout
        cells = layout.spread(gradient * share, factors, change=True)  # type: ignore[arg-type]
        for v, factor in factors.items():
            product = factor @ cells[v]
            cells[v] = product @ factor if len(v.shape) == 2 else product
        return share * layout.collect(cells, gradient.shape[:-1]) + variance * gradient

    @cached_property
    def _normals(self) -> tuple[Array, Array]:
        """G, and (G V G')^-1 GV."""
        rows = self.across[self.across.any(axis=1)] / self.scales.parameters
        normals = self.free_inverse(rows)
        return rows, np.linalg.solve(rows @ normals.T, normals)

    def precondition(self, gradient: Array) -> Array:
        """A cheap likeness of the covariance of theta, times a gradient."""
        if not self.restricted:
            return self.free_inverse(gradient)
        rows, normals = self._normals
        direction = self.free_inverse(gradient - gradient @ normals.T @ rows)
        return direction - direction @ rows.T @ normals

    def solve(self, target: Array, observed: bool, accuracy: float) -> tuple[Array, bool]:
        """The covariance of theta times a gradient, and whether that accuracy was reached."""
        solution, residual = np.zeros_like(target), target
        direction = self.precondition(residual)
        first = size = residual @ direction
        for iteration in range(_ITERATIONS):
            if not size > accuracy**2 * first:
                return solution, True
            change = self.here.information(self.point.forward(direction), observed)
            product = self.point.reverse(change)
            if observed and not self.model.linear:
                product += self.bending(direction)
            if not (curvature := direction @ product) > 0:
                return solution if iteration else direction, False
            solution = solution + size / curvature * direction
            residual = residual - size / curvature * product
            preconditioned = self.precondition(residual)
            size, before = residual @ preconditioned, size
            direction = preconditioned + size / before * direction
        return solution, False
