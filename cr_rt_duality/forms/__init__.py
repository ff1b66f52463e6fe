"""What the problems' UFL forms share: measures, unknowns, SNES and the Marini flux."""

from .discretisation import Discretisation, Forms, descending
from .measures import Measures
from .snes import by_snes
