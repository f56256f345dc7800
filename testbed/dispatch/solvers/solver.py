"""The solver that a case names."""

from pyomo.common.gc_manager import PauseGC
from pyomo.environ import ConcreteModel

from testbed.dispatch.solvers.gurobi import Gurobi
from testbed.dispatch.solvers.highs import Highs
from testbed.dispatch.solvers.interface import Solver


def solver_for(model: ConcreteModel, name: str) -> Solver:
    with PauseGC():
        return Gurobi(model) if name == "gurobi" else Highs(model)
