"""The commands, their flags and their help."""

import argparse
import re
import textwrap
from functools import partial
from itertools import takewhile
from typing import Any, NamedTuple, NoReturn

from .. import __version__
from ..errors import InputError, closest_spelling, meant_by
from .limits import FUNCTION_NAMES, MOST_CHARACTERS, MOST_NESTING


class Entry(NamedTuple):
    """A problem of the command line: its class, its energy, and whether v is a vector."""

    name: str
    energy: str
    is_vector: bool = False


PROBLEMS = {
    "poisson": Entry("Poisson", "∫ ½|∇v|²"),
    "jumping": Entry("JumpingCoefficients", "∫ ½ A∇v·∇v"),
    "p-dirichlet": Entry("PDirichlet", "∫ |∇v|^p / p"),
    "obstacle": Entry("Obstacle", "∫ ½|∇v|² with v ≥ chi"),
    "signorini": Entry("Signorini", "∫ ½|∇v|² with v ≥ chi on the contact part"),
    "rof": Entry("ROF", "|Dv|(Ω) + alpha/2 ‖v − image‖²"),
    "torsion": Entry("Torsion", "∫ ½|∇v|² with |∇v| ≤ yield stress"),
    "stokes": Entry("Stokes", "∫ viscosity/2 |∇v|² with div v = 0", is_vector=True),
    "elasticity": Entry("Elasticity", "∫ μ |ε(v)|² + λ/2 (div v)²", is_vector=True),
}
DATA = {
    "f": "the load (default 0)",
    "g": "the flux or traction on the Neumann boundary (default 0)",
    "u_D": "the values on the Dirichlet boundary (default 0)",
    "c": "poisson, jumping: the coefficient of the reaction (default 0)",
    "robin": "poisson, jumping: the transfer coefficient off the Dirichlet boundary (default 0)",
    "ambient": "poisson, jumping: the value beyond that boundary (default 0)",
    "A": "jumping: a positive scalar, or a matrix such as [[2,1],[1,2]]",
    "p": "p-dirichlet: the exponent, above 1",
    "chi": "obstacle, signorini: the obstacle",
    "image": "rof: the function to denoise",
    "alpha": "rof: the weight of the data term, a positive number",
    "yield_stress": "torsion: the largest slope (default 1)",
    "viscosity": "stokes: the viscosity (default 1)",
    "young": "elasticity: Young's modulus",
    "poisson": "elasticity: Poisson's ratio, between -1 and 1/2",
}
PARTS = {
    "dirichlet": "where u_D holds (default: all but the contact or sliding part; for rof, none)",
    "contact": "signorini: where v ≥ chi holds",
    "sliding": "elasticity: flat parts with v·n = 0 and no friction",
}
QUANTITIES = {
    "mean": "enclose the mean of u over a region, a boundary part, or the whole `domain`",
    "flux": "enclose the flux into the domain through a boundary part, or the force on it there",
}
_FACETS = "a second file, with the boundary tags of the mesh"
DOMAINS = ("lshape", "slit", "fichera", "square", "cube")


def flag(keyword: str) -> str:
    """The flag of a problem's keyword."""
    return "--" + (keyword if keyword == "A" else keyword.lower().replace("_", "-"))


def problems_with(keyword: str) -> list[str]:
    """The problems that the help of a keyword starts with; none if most problems have it."""
    heading = (DATA | PARTS).get(keyword, "").partition(":")[0]
    return [name for name in heading.split(", ") if name in PROBLEMS]


_ENERGIES = "\n".join(f"  {key:12} {entry.energy}" for key, entry in PROBLEMS.items())
_SOLVE = f"""\
Find numbers lower ≤ min I ≤ upper for an energy I, and refine the mesh until their distance,
the gap, meets a tolerance. The gap also bounds the error of the solution.

The energies, all but rof with −(f, v) − (g, v) added:
{_ENERGIES}
poisson and jumping also have ∫ c/2 v², and ∫ robin/2 (v − ambient)² on the Neumann boundary.

With --mean or --flux, the mesh is refined until those numbers are enclosed to the tolerance."""
_SOLVE_NOTES = f"""\
formulas:
  Numbers with a decimal point, x y z pi e, + - * / ^, comparisons (which give 0 or 1),
  and/or/not, the outward normal nx ny nz in --g, and the functions
{textwrap.fill(" ".join(FUNCTION_NAMES), 90, initial_indent="    ", subsequent_indent="    ")}
  Vectors and matrices go in brackets, and take + - * / and where: "(0, -1)*7850*9.81".
  For a value by region or boundary part, write "steel=50; air=1" or "left,top=0; x==1=2".
  At most {MOST_CHARACTERS} characters and {MOST_NESTING} nested operations.

boundary parts:
  Names or tags (`cr-rt info MESH` lists them) or conditions such as "x==0 or y>0.99", with
  commas between them; or none. The rest of the boundary is Neumann.

examples:
  cr-rt solve poisson --domain lshape --f 1 --tol 1e-4
  cr-rt solve jumping --domain square --f "sin(pi*x)*y^2" --A "1+99*(x<0.5)" --json
  cr-rt solve poisson --domain square --f 1 --dirichlet left --robin 5 --mean domain --flux left
  cr-rt solve elasticity --domain square --young 2e11 --poisson 0.3 --plane strain \\
      --dirichlet left --g "top=-1e6*(nx, ny)" --mean top --direction "(0, -1)"
  mpirun -n 2 cr-rt solve poisson --mesh part.msh --f 1 --dirichlet fixed --out out/

exit status:
  0 converged; 1 a limit, the solver or Ctrl-C ended the run; 2 bad input"""


_DENOISE = """\
Minimise |Dv| + alpha/2 ‖v − image‖² for each channel, and bound the L² distance from the
picture to the exact minimiser. Intensities run from 0 to 1 and the longer side has length 1.
For visible noise, start with alpha = 10 times the number of pixels on that side."""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any):
        super().__init__(
            formatter_class=argparse.RawDescriptionHelpFormatter, allow_abbrev=False, **options
        )

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """Leave nothing over, so that the command itself reports what it does not know."""
        if self._subparsers is None and not {"-h", "--help"} & {*args}:
            self._check_flags(args)
        arguments, strays = super().parse_known_args(args, namespace)
        if strays:
            self.error(f"unrecognized arguments: {' '.join(strays)}")
        return arguments, strays

    def _check_flags(self, words: list[str]) -> None:
        problem = next((word for word in words if word in PROBLEMS), None)
        owners = {flag(keyword): problems_with(keyword) for keyword in (*DATA, *PARTS)}
        flags = [one for one in self._option_string_actions if one not in ("-h", "--a")]
        own = [one for one in flags if not (problem and owners.get(one)) or problem in owners[one]]
        for word in takewhile(lambda word: word != "--", words):
            name = word.partition("=")[0]
            if name in self._option_string_actions or not re.fullmatch(r"--?[^\W\d][\w-]*", name):
                continue
            # A degree is called k too, but `poisson --k 5` is more likely a conductivity.
            data = [one for one in flags if one in owners]
            choices = [one for one in own if one in owners], data, own
            exact = (meant_by(name, among, likeness=1) for among in choices)
            if meant := next(filter(None, exact), None) or meant_by(name, own):
                whose = f", which is for {' and '.join(owners.get(meant, ()))}" * (meant not in own)
                self.error(f"there is no flag {name}; did you mean {meant}{whose}?")
            nearest = closest_spelling(name, own)
            hint = f"; the nearest in spelling is {nearest}" * bool(nearest)
            self.error(f"there is no flag {name}{hint}")


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        hint = "; decimals take a point, not a comma" if "," in text else ""
        raise argparse.ArgumentTypeError(f"{text!r} is not a number{hint}") from None


def _degree(text: str) -> int | str:
    """A whole number as one. `solve` refuses any other text but auto, and lists what it offers."""
    return int(text) if text.isdecimal() and len(text) < 10 else text


def _add_run_flags(parser: argparse.ArgumentParser, defaults: str, max_dofs: str) -> None:
    group = parser.add_argument_group("stopping and refinement", defaults)
    add_number = partial(group.add_argument, type=_number)
    add_number("--tol", metavar="T", help="stop at gap ≤ T")
    add_number("--rtol", metavar="R", help="stop at gap ≤ R |upper|")
    add_number("--max-dofs", metavar="N", help=f"the most unknowns (default {max_dofs})")
    add_number("--max-levels", metavar="N", help="the most solves")
    add_number(
        "--theta",
        help="refine once a solve, marking THETA² of the gap (1 is uniform); by default, aim "
        "straight at the tolerance",
    )
    group.add_argument(
        "--petsc-options",
        action="append",
        default=[],
        metavar="TEXT",
        help='override solver defaults, as in "-pc_type gamg" or pc_type=gamg',
    )
    group = parser.add_argument_group("reporting")
    group.add_argument("--json", action="store_true", help="print the result as one JSON object")
    group.add_argument("--quiet", action="store_true", help="show no table of levels")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="cr-rt", description="Guaranteed, adaptive error bounds for convex problems."
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)

    solve = commands.add_parser(
        "solve",
        help="bound the minimum of an energy",
        description=_SOLVE,
        epilog=_SOLVE_NOTES,
        usage="cr-rt solve PROBLEM (--mesh FILE | --domain NAME) [options]",
        prog="cr-rt solve",
    )
    solve.add_argument(
        "problem", choices=PROBLEMS, metavar="PROBLEM", help="one of the energies above"
    )
    group = solve.add_argument_group("mesh")
    where = group.add_mutually_exclusive_group(required=True)
    where.add_argument("--mesh", metavar="FILE", help="Gmsh, XDMF, VTK, Medit, Abaqus or MED")
    where.add_argument("--domain", choices=DOMAINS, metavar="NAME", help=", ".join(DOMAINS))
    group.add_argument("--facets", metavar="FILE", help=_FACETS)
    group = solve.add_argument_group("data")
    for keywords, kind in ((DATA, "FORMULA"), (PARTS, "PART")):
        for keyword, text in keywords.items():
            names = [flag(keyword), *["--a"] * (keyword == "A")]
            group.add_argument(*names, dest=keyword, action="append", metavar=kind, help=text)
    group.add_argument("--plane", choices=("stress", "strain"), help="elasticity: required in 2D")
    solve.add_argument(
        "--degree",
        type=_degree,
        metavar="K",
        help="auto for the fastest; or 1 to 4, for poisson and jumping to 8 (5 in 3D), for torsion "
        "to 2, for rof only 1, for elasticity 2 to 5 (4 in 3D). The default is auto with "
        "quantities or elasticity, and 1 otherwise",
    )
    solve.add_argument(
        "--solver",
        choices=("auto", "snes"),
        default="auto",
        help="snes solves the problem's UFL forms with PETSc's SNES, at degree 1; auto is faster",
    )
    group = solve.add_argument_group("quantities", "The tolerances then apply to each width.")
    for name, text in QUANTITIES.items():
        group.add_argument(flag(name), action="append", default=[], metavar="NAME", help=text)
    group.add_argument(
        "--direction", metavar="VECTOR", help='for a vector: the component, such as "(1, 0)"'
    )
    _add_run_flags(solve, "With no tolerance given, --rtol is 1e-3.", "2e6")
    group = solve.add_argument_group("files")
    group.add_argument(
        "--out", metavar="DIR", help="a new folder for the history, ParaView files and a plot"
    )
    group.add_argument(
        "--checkpoint", metavar="DIR", help="save each level there, and resume from there"
    )

    denoise = commands.add_parser(
        "denoise", help="remove noise from an image", description=_DENOISE
    )
    denoise.add_argument(
        "photo", metavar="IMAGE", help="PNG, JPEG or TIFF; up to 16 bits, or floats; grey or colour"
    )
    denoise.add_argument(
        "--alpha", type=_number, required=True, metavar="A", help="larger keeps more detail"
    )
    denoise.add_argument(
        "--out",
        required=True,
        metavar="FILE",
        help="the new image; FILE's name with -mesh is a folder for the adapted mesh",
    )
    _add_run_flags(
        denoise,
        "By default the run ends when the bounds have settled, once they meet\n"
        "--rtol 0.25 or a distance of 2% of the contrast.\n"
        "--theta and --petsc-options select adaptive triangles in place of the pixels.",
        "2e7",
    )

    info = commands.add_parser(
        "info",
        help="describe a mesh file",
        description="List a mesh's size, quality, regions and boundary names.",
    )
    info.add_argument("mesh", metavar="MESH")
    info.add_argument("--facets", metavar="FILE", help=_FACETS)
    info.add_argument("--json", action="store_true", help="print one JSON object")
    return parser


def parse(words: list[str]) -> argparse.Namespace:
    """The arguments of a command line."""
    # argparse would take a value such as -2*x for a flag.
    others = ["a", "direction", "petsc_options", "tol", "rtol", "theta"]
    valued = set(map(flag, [*DATA, *PARTS, *QUANTITIES, *others]))
    joined: list[str] = []
    for word in words:
        if joined and joined[-1] in valued and not word.startswith("--"):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return _parser().parse_args(joined)
