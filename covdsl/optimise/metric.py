"""V, the inverse information that turns a score into a step, for a point or a batch."""

from dataclasses import replace

import numpy as np

from covdsl.arrays import Array, ahead, either
from covdsl.geometry.dense import DenseTangent
from covdsl.geometry.iterative import IterativeTangent
from covdsl.geometry.tangent import Tangent
from covdsl.optimise.update import Units
from covdsl.records import record

_MEMORY = 8  # steps; more cost more than the iterations that they save
_NO_UNITS = Units(*[np.ones(1)] * 4)  # for a model without constraints


@record
class Metric:
    """V = R'R for the `root` R, or else the likeness of V that a `tangent` has for some `rows`.

    That of a single point serves a whole batch.
    """

    units: Units
    root: Array | None = None
    tangent: IterativeTangent | None = None
    rows: Array | None = None

    @classmethod
    def of(cls, tangent: Tangent, observed: bool = False) -> "Metric":
        scales, units = tangent.scales, _NO_UNITS
        if tangent.model.constrained:
            zero = np.asarray(scales.zero)
            units = Units(scales.parameters, scales.constraints, scales.tolerance, zero)
        if isinstance(tangent, IterativeTangent):
            return cls(units, tangent=tangent)
        assert isinstance(tangent, DenseTangent)
        return cls(units, tangent.newton_root() if observed else tangent.root)

    def times(self, rows: Array) -> Array:
        """batch x rows x parameters."""
        if self.root is None:
            assert self.tangent
            return ahead(self.tangent.free_inverse(ahead(rows), self.rows))
        if self.root.ndim < rows.ndim:  # one product of matrices for the whole batch
            return (rows.reshape(-1, rows.shape[-1]) @ self.root.T @ self.root).reshape(rows.shape)
        return rows @ self.root.mT @ self.root

    def of_rows(self, rows: Array) -> "Metric":
        if (self.root is not None and self.root.ndim == 2) or (
            self.tangent and not self.tangent.point.batch
        ):
            return self
        units = Units(*(x[rows] if x.ndim > 1 else x for x in vars(self.units).values()))
        if self.root is not None:
            return replace(self, units=units, root=self.root[rows])
        kept = np.arange(len(rows)) if self.rows is None else self.rows
        return replace(self, units=units, rows=kept[rows])


class Secants:
    """The BFGS correction of V, in compact form (Byrd, Nocedal and Schnabel 1994).

    The last steps S changed the gradient by -Y, and Z = Y V. With R the upper triangle of S Y'
    and D its diagonal, the rows kept are those of U = R^-1 S, Y and Z.
    """

    def __init__(self, *shape: int) -> None:
        *batch, size = shape
        self.u, self.y, self.z = np.zeros((3, *batch, _MEMORY, size))
        self.d, self.scale = np.zeros((*batch, 1, _MEMORY)), np.zeros(batch) + 1
        self.count = 0

    def corrected(self, rows: Array, times_v: Array) -> Array:
        if not self.count:
            return times_v
        shares = rows @ self.u.mT
        rest = self.scale[..., None, None] * (times_v - shares @ self.z)
        return rest + (self.d * shares - rest @ self.y.mT) @ self.u

    def add(self, s: Array, y: Array, z: Array) -> None:
        curvature, oldest = np.vecdot(s, y), self.count % _MEMORY
        concave = curvature > 0
        u = s / either(concave, curvature, np.float64(np.inf))[..., None]
        self.u -= self.u @ y[..., None] * u[..., None, :]
        self.u[..., oldest, :], self.y[..., oldest, :], self.z[..., oldest, :] = u, y, z
        self.d[..., 0, oldest] = curvature
        self.scale = either(concave, curvature / np.vecdot(y, z), self.scale)
        self.count += 1

    def keep(self, rows: Array) -> None:
        self.u, self.y, self.z = self.u[rows], self.y[rows], self.z[rows]
        self.d, self.scale = self.d[rows], self.scale[rows]
