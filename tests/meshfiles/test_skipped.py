"""A group that reading skipped is refused with the reason."""

import pytest
from mesh_files import as_gmsh

from cr_rt_duality import InputError, solve
from cr_rt_duality.cli.main import main
from cr_rt_duality.problems import Poisson
from cr_rt_duality.quantities import Flux, Mean

CORNERS = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)]
TEXT = as_gmsh(CORNERS, (3, 1, [range(4)]), (2, 2, [range(3)]), (1, 7, [(0, 1)]))
TEXT += '$PhysicalNames\n3\n1 7 "pin"\n2 2 "base"\n2 9 "void"\n$EndPhysicalNames\n'
DECK = """*NODE\n1, 0, 0\n2, 1, 0\n3, 0, 1\n*ELEMENT, TYPE=CPS3\n1, 1, 2, 3\n*NSET, NSET=TIP\n2
*SURFACE, NAME=WALL, TYPE=SEGMENTS\nSTART, 0, 0\n"""


def test_in_python(read):
    with pytest.warns(UserWarning, match="skipped"):
        domain, deck = read(TEXT), read(DECK, "a.inp")
    refined = solve(Poisson(f=1), domain, theta=1, max_levels=2).domain
    for mesh, data, quantities, words in [
        (domain, {"dirichlet": "pin"}, {}, "'pin' was skipped .* only lines.*has 'base'"),
        (refined, {"dirichlet": ["base", 7]}, {}, "7 was skipped .* only lines"),
        (domain, {"dirichlet": "base", "g": {"pin": 1}}, {}, "only lines"),
        (domain, {"f": {"pin": 1}}, {}, "only lines. A region consists of cells"),
        (domain, {}, {"q": Flux("pin")}, "only lines"),
        (domain, {}, {"q": Mean("void")}, "it has no elements"),
        (deck, {"dirichlet": "TIP"}, {}, "nodes that span no facet"),
        (deck, {"dirichlet": "WALL"}, {}, "only surfaces that list elements or nodes"),
        (domain, {"f": {"base": 1}}, {}, "has no region 'base'"),
    ]:
        with pytest.raises(InputError, match=words):
            solve(Poisson(**data), mesh, quantities=quantities)


@pytest.mark.serial
@pytest.mark.parametrize("flags", ["--dirichlet base,pin", "--u-d pin=1", "--mean pin", "--flux 7"])
def test_on_the_command_line(tmp_path, capsys, flags):
    (tmp_path / "a.msh").write_text(TEXT)
    assert main(["solve", "poisson", "--mesh", str(tmp_path / "a.msh"), *flags.split()]) == 2
    assert capsys.readouterr().err.count("as it holds only lines") == 1
