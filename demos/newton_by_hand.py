"""Newton's method with scikit-fem's own tools, on a mesh that scikit-fem made.

A square with a vacancy is held at the bottom and pulled at the top. Each step solves

    hessian(u) du = -gradient(u)

for the free unknowns.
"""

import numpy as np
import skfem

import acfem


def main():
    mesh = skfem.MeshTri().refined(3).translated((-0.5, -0.5)).scaled(200.0)
    mesh = mesh.with_boundaries({"bottom": lambda x: x[1] == -100, "top": lambda x: x[1] == 100})
    crystal = acfem.Crystal(acfem.Lattice.triangular(), acfem.MorseEAM(), cutoff=2.0)
    conditions = [acfem.Dirichlet("bottom", 0.0), acfem.Traction("top", [0.0, 1.0])]
    problem = acfem.Problem(crystal, [acfem.Vacancies([(0, 0)])], mesh=mesh, conditions=conditions)
    model = acfem.discretise(problem, acfem.GRAC(), atomistic_radius=6)

    u = model.initial_guess()
    for step in range(20):
        residual = model.gradient(u)
        size = np.abs(residual[model.free_dofs]).max()
        print(f"step {step}: energy {model.energy(u):.9f}, largest force {size:.1e}")
        if size < 1e-9:
            return model, u
        u = u + skfem.solve(*skfem.condense(model.hessian(u), -residual, I=model.free_dofs))
    raise RuntimeError("Newton's method did not converge")


if __name__ == "__main__":
    main()
