"""How hot does a chip on a board get, and how much heat leaves through its heat sink?

The unknown is the rise of the temperature over that of the air and the mount, in kelvins.
chip.geo makes the mesh.
"""

from pathlib import Path

from cr_rt_duality import read_mesh, solve
from cr_rt_duality.problems import JumpingCoefficients
from cr_rt_duality.quantities import Flux, Mean

power, volume = 3, 8e-3 * 8e-3 * 1.2e-3
board = JumpingCoefficients(
    A={"chip": 150, "board": 0.3},
    f={"chip": power / volume, "board": 0},
    dirichlet="mount",
    robin={"sink": 1000, "air": 25},
)
mesh = read_mesh(Path(__file__).with_name("chip.msh"))
wanted = {"rise": Mean(region="chip"), "heat": Flux(boundary="sink")}
result = solve(board, mesh, quantities=wanted, rtol=1e-3)

if mesh.mesh.comm.rank == 0:
    print("The chip's mean temperature rises by", result.quantities["rise"], "K.")
    print("The heat that enters through the sink is", result.quantities["heat"], "W.")
