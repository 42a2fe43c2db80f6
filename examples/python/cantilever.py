"""A steel cantilever in scikit-fem: two load cases at once, then a stiffer material. Needs scikit-fem."""

import numpy as np
from skfem import Basis, ElementHex1, ElementVector, MeshHex, condense
from skfem.models.elasticity import lame_parameters, linear_elasticity

import mpcg

LENGTH, WIDTH, YOUNG, FORCE = 2.0, 0.2, 210e9, 1e3

across = np.linspace(0, WIDTH, 5)
mesh = MeshHex.init_tensor(np.linspace(0, LENGTH, 41), across, across)
basis = Basis(mesh, ElementVector(ElementHex1()), intorder=3)
stiffness = linear_elasticity(*lame_parameters(YOUNG, 0.3)).assemble(basis)

# The tip is pulled along the beam, and pushed across it.
tip = basis.nodal_dofs[:, mesh.p[0] == LENGTH]
loads = np.zeros((basis.N, 2))
loads[tip[0], 0] = loads[tip[2], 1] = FORCE / tip.shape[1]

A, _, free = condense(stiffness, D=basis.get_dofs(lambda x: x[0] == 0))

# scikit-fem numbers the unknowns node after node. Telling each one's node lets multigrid use the rigid-body modes.
solver = mpcg.Solver(A, coordinates=mesh.p.T, nodes=free // 3, components=free % 3)
u = np.zeros_like(loads)
u[free], report = solver.solve(loads[free])
print(f"{len(free)} unknowns, {report.preconditioner}, relative residual {report.relative_residual:.1e}")

found = [u[tip[0], 0].mean(), u[tip[2], 1].mean()]
theory = [FORCE * LENGTH / (YOUNG * WIDTH**2), 4 * FORCE * LENGTH**3 / (YOUNG * WIDTH**4)]
print(f"stretch {found[0]:.3e} m and deflection {found[1]:.3e} m; beam theory has {theory[0]:.3e} and {theory[1]:.3e}")
np.testing.assert_allclose(found, theory, rtol=0.05)

solver.update(2 * A)
halved, _ = solver.solve(loads[free], x0=u[free])
np.testing.assert_allclose(halved, u[free] / 2, atol=1e-5 * np.abs(u).max())
