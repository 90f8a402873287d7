"""The Cauchy-Born law of an engine, evaluated from the fit of `fitting.py`.

It is `V(B + H) - V(B) = prestress . x + f(x)`, with the strain `x` of `H`. So no rotation changes
it, and its stress at `B` is exactly the engine's. Evaluating it never calls the engine.
"""

from functools import cached_property

import numpy as np

from acfem.arrays import Array
from .fitting import StrainedCells
from .law import Law, UniformResponse


class EngineLaw(Law):
    """The law of the `cells`, extended by the further `samples`, for `m` components.

    `background` is that of `Law`.
    """

    def __init__(
        self, cells: StrainedCells, samples: Array, m: int, background: Array | None = None
    ) -> None:
        super().__init__((m, cells.dim), background)
        self.cells, self.function = cells, cells.fitted(samples)

    def at(self, strain: Array) -> UniformResponse:
        return _FittedResponse(self, self.whole(strain))

    def virial(self, F: Array) -> Array:
        H = F.transpose(1, 2, 0) - self.cells.B[..., None]
        return F @ _FittedResponse(self, H).second_piola.T @ F.swapaxes(1, 2)

    def whole(self, strain: Array) -> Array:
        """`H` (3, 3, n), from the displacement gradients `strain` (m, d, n) and the background."""
        m, d = self.shape
        return np.pad(strain + self.background, ((3 - m, 0), (0, 3 - d), (0, 0)))

    @cached_property
    def rest(self) -> Array:
        """`V` (n or 1,) under the background alone."""
        return _FittedResponse(self, self.whole(np.zeros(1))).total


class _FittedResponse(UniformResponse):
    """The response at `B + H`, for `H` (3, 3, n). `total` (n,) is the energy counted from `B`."""

    def __init__(self, law: EngineLaw, H: Array) -> None:
        cells, (m, d) = law.cells, law.shape
        self.law, self.x, self.F = law, cells.strains(H), (cells.B[..., None] + H)[-m:]
        value, gradient = law.function.jet(self.x)
        self.total = value + cells.prestress[:, 0] @ self.x
        self.second_piola = np.tensordot(cells.slope, gradient + cells.prestress, (0, 0))
        self.stress = np.einsum("ibn,ban->ian", self.F, self.second_piola[:, :d])

    @cached_property
    def energy(self) -> Array:
        return self.total - self.law.rest

    @cached_property
    def moduli(self) -> Array:
        (m, d), hessian = self.law.shape, self.law.function.hessian(self.x)
        slopes = np.einsum("ibn,kba->kian", self.F, self.law.cells.slope[..., :d])
        material = np.einsum(
            "kian,kjbn->iajbn", slopes, np.einsum("kln,ljbn->kjbn", hessian, slopes)
        )
        return material + np.einsum("ij,abn->iajbn", np.eye(m), self.second_piola[:d, :d])
