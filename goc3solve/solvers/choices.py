"""The names of the back ends. Importing this loads none of them."""

from dataclasses import dataclass, field

from goc3solve.solvers.interior.settings import InteriorSettings

CHOICES = {"nlp": ("builtin", "ipopt"), "mip": ("highs", "gurobi"), "conic": ("builtin", "clarabel", "mosek")}
PACKAGES = {
    "builtin": "goc3solve",
    "highs": "highspy",
    "clarabel": "clarabel",
    "ipopt": "cyipopt",
    "gurobi": "gurobipy",
    "mosek": "mosek",
}
OPTIONAL = ("ipopt", "gurobi", "mosek")  # each is also the name of an extra


@dataclass(frozen=True)
class Backends:
    nlp: str = "builtin"
    mip: str = "highs"
    conic: str = "builtin"
    interior: InteriorSettings = field(default_factory=InteriorSettings)
