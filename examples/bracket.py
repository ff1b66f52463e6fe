"""How far does the tip of a steel bracket sink under 1 kN?"""

from pathlib import Path

from cr_rt_duality import read_mesh, solve
from cr_rt_duality.problems import Elasticity
from cr_rt_duality.quantities import Mean

mesh = read_mesh(Path(__file__).with_suffix(".msh"))
bracket = Elasticity(
    young=2.1e11, poisson=0.3, dirichlet="wall", g={"tip": (0, 0, -1000 / (0.03 * 0.008))}
)
wanted = {"deflection": Mean(boundary="tip", direction=(0, 0, -1))}
result = solve(bracket, mesh, quantities=wanted, rtol=0.01)
if mesh.mesh.comm.rank == 0:
    print(f"The tip sinks by {result.quantities['deflection']} m.")
