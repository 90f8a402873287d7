"""Exact solutions of linear anisotropic elasticity in plane strain, by Stroh's eigenvectors."""

import numpy as np
import skfem

import acfem

VOIGT = np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2]])


def stroh(slab):
    """The roots (3,) in the upper half plane, and the eigenvectors `A` and `B`."""
    C = slab.elastic_constants()[VOIGT[:, :, None, None], VOIGT]
    Q, R, inverse = C[:, 0, :, 0], C[:, 0, :, 1], np.linalg.inv(C[:, 1, :, 1])
    roots, vectors = np.linalg.eig(
        np.block([[-inverse @ R.T, inverse], [R @ inverse @ R.T - Q, -R @ inverse]])
    )
    return roots[roots.imag > 0], *np.split(vectors[:, roots.imag > 0], 2)


def _stress(roots, B, slopes):
    """The columns x and y (3, 2, n) of the stress, from the potentials' derivatives (3, n)."""
    return np.stack([-B @ (roots[:, None] * slopes), B @ slopes], axis=1).real


def around_hole(slab, far, radius, x):
    """Lekhnitskii's stress (3, 2, n) at `x`, around a free hole under the stress `far` (3, 3)."""
    roots, _, B = stroh(slab)
    p = roots[:, None]
    z = (x[0] + p * x[1]) / radius
    root = np.sqrt(z**2 - 1 - p**2)
    root *= np.where(np.abs(z + root) >= np.abs(z - root), 1, -1)
    zeta = (z + root) / (1 - 1j * p)
    amplitudes = np.linalg.solve(B, far[:, 1] - 1j * far[:, 0])[:, None]
    return far[:, :2, None] + _stress(roots, B, amplitudes / (zeta * root))


def around_dislocation(slab, burgers, x):
    """The stress (3, 2, n) at `x` of a dislocation at the origin, up to its sign."""
    roots, A, B = stroh(slab)
    amplitudes = (B.T @ burgers / (2 * np.sum(A * B, axis=0)))[:, None] / (1j * np.pi)
    return _stress(roots, B, amplitudes / (x[0] + roots[:, None] * x[1]))


def release_rate(slab, K):
    """Irwin's energy release rate for the stress intensities `(K_I, K_II, K_III)`."""
    _, A, B = stroh(slab)
    k = np.array(K)[[1, 0, 2]]
    return k @ (1j * A @ np.linalg.inv(B)).real @ k / 2


def annulus(radius, sides, outer=100):
    """Rings of triangles from a "hole" out to a "rim" that is at least `outer` times as wide."""
    growth = np.minimum(2 * np.pi / sides * 1.25 ** np.arange(60), 0.5)
    r = np.cumprod(np.r_[1, 1 + growth])
    r, angle = radius * r[: np.argmax(r >= outer) + 1], 2 * np.pi / sides * np.arange(sides)
    here = np.arange(sides * (len(r) - 1))
    ahead = here - here % sides + (here + 1) % sides
    points = np.array([np.outer(r, f(angle)).ravel() for f in (np.cos, np.sin)])
    mesh = skfem.MeshTri(
        points, np.c_[[here, ahead, here + sides], [ahead, ahead + sides, here + sides]]
    )
    inner = r[:2].mean()
    return mesh.with_boundaries(
        {"hole": lambda x: np.hypot(*x) < inner, "rim": lambda x: np.hypot(*x) > inner}
    )


def pulled_hole(slab, mesh, pull, surface=True):
    """The problem of a "hole" in a `mesh` that is pulled along y, and the stress far from it."""
    C, free, strain = slab.elastic_constants(), [0, 1, 3, 4, 5], np.zeros(6)
    strain[free] = np.linalg.solve(C[np.ix_(free, free)], [0, pull, 0, 0, 0])
    H = np.array([[strain[0], strain[5] / 2], [strain[5] / 2, strain[1]], strain[[4, 3]]])
    held = [acfem.Dirichlet(name, lambda x: H @ x) for name in mesh.boundaries if name != "hole"]
    conditions = held + [acfem.Surface("hole")] * surface
    return acfem.Problem(slab, mesh=mesh, conditions=conditions), (C @ strain)[VOIGT]
