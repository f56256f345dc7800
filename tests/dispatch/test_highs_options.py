import numpy as np
import pytest
from pyomo.environ import Binary, ConcreteModel, Constraint, Objective, Var

from testbed import InputError
from testbed.dispatch.solvers.highs import Highs
from testbed.dispatch.solvers.instance import Instance

pytestmark = pytest.mark.quick


def solver_of(rows):
    model = ConcreteModel()
    model.on = Var(domain=Binary)
    model.rows = Constraint(range(rows), rule=lambda m, row: m.on >= 1 / (row + 1))
    model.cost = Objective(expr=3 * model.on)
    return Highs(model)


def test_the_installed_highs_takes_the_options_of_a_large_model():
    assert solver_of(10_001).solve(0, np.inf).cost == 3


def test_a_refused_option_is_named():
    with pytest.raises(InputError, match="refuses the option no_such_option = 1"):
        Instance(solver_of(1).program).solve(np.inf, no_such_option=1)
