"""A linear or mixed-integer program as arrays, and the same for a Pyomo model that changes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyomo.environ import ConcreteModel, Constraint, Objective, SOSConstraint, Var, minimize, value
from pyomo.repn import generate_standard_repn
from scipy import sparse

from testbed.arrays import Bools, Floats, Ints
from testbed.exceptions import InputError


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise `costs @ x + constant`, with x within `bounds` and `matrix @ x` within `sides`."""

    matrix: sparse.csr_array
    sides: Floats  # [lower or upper, row]
    bounds: Floats  # [lower or upper, column]
    whole: Bools
    costs: Floats
    constant: float

    def with_rows(self, matrix: sparse.csr_array, sides: Floats) -> "Program":
        stacked = sparse.vstack([self.matrix, matrix], format="csr")
        return replace(self, matrix=stacked, sides=np.hstack([self.sides, sides]))


class CompiledModel:
    """A variable gets its column once a row or the objective holds it. Nothing ever moves."""

    def __init__(self, model: ConcreteModel) -> None:
        if next(model.component_data_objects(SOSConstraint, active=True), None) is not None:
            raise InputError("HiGHS takes no special ordered sets. Set dispatch.solver=gurobi")
        self.variables: list[Any] = []
        self.model, self._may_have_idle_variables = model, True
        self._columns: dict[int, int] = {}
        self._rows: dict[Any, int] = {}
        self._matrix, self._sides = sparse.csr_array((0, 0)), np.zeros((2, 0))
        self._domains = np.zeros((3, 0))  # the bounds, and 1 where it is whole
        self.add(list(model.component_data_objects(Constraint, active=True)))
        self.set_objective(next(model.component_data_objects(Objective, active=True)))

    @property
    def program(self) -> Program:
        count = len(self.variables)
        self._matrix.resize(len(self._rows), count)
        costs = np.zeros(count)
        costs[self._costed] = self._costs
        bounds, whole = self._domains[:2].copy(), self._domains[2] > 0
        return Program(self._matrix, self._sides.copy(), bounds, whole, costs, self._constant)

    def add(self, constraints: Sequence[Any]) -> None:
        starts, columns, coefficients, sides = [0], list[int](), list[float](), []
        for constraint in constraints:
            lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
            constant = self._read(body, constraint, columns, coefficients)
            starts.append(len(columns))
            lower, upper = -np.inf if lower is None else lower, np.inf if upper is None else upper
            sides.append((lower - constant, upper - constant))
        self._take_in_new_variables()
        first, count = len(self._rows), len(self.variables)
        rows = sparse.csr_array((coefficients, columns, starts), (len(sides), count), float)
        earlier = self._matrix.copy()
        earlier.resize(first, count)
        self._matrix = sparse.vstack([earlier, rows], format="csr")
        self._sides = np.hstack([self._sides, np.reshape(sides, (-1, 2)).T])
        self._rows |= {constraint: first + at for at, constraint in enumerate(constraints)}

    def remove(self, constraints: Sequence[Any]) -> None:
        """Their rows stay, without sides, so that a solver keeps its basis."""
        self._sides[:, self.rows_of(constraints)] = [[-np.inf], [np.inf]]

    def update(self, variables: Sequence[Any]) -> None:
        known = [variable for variable in variables if id(variable) in self._columns]
        self._domains[:, [self._columns[id(variable)] for variable in known]] = _domains(known)

    def set_objective(self, objective: Any) -> None:
        if objective.sense != minimize:
            raise InputError(f"the objective {objective.name} must be one to minimise")
        self._costed, self._costs = list[int](), list[float]()
        self._constant = self._read(objective.expr, objective, self._costed, self._costs)
        self._take_in_new_variables()

    def rows_of(self, constraints: Sequence[Any]) -> Ints:
        return np.array([self._rows[constraint] for constraint in constraints], int)

    def values(self) -> Floats:
        """NaN where there is none."""
        return np.array([variable.value for variable in self.variables], float)

    def load(self, solution: Floats) -> None:
        for variable, amount in zip(self.variables, solution.tolist(), strict=True):
            variable.set_value(amount, True)
        if self._may_have_idle_variables:  # no row holds them, or only with a coefficient of zero
            idle = [v for v in self.model.component_data_objects(Var) if v.value is None]
            for variable, amount in zip(
                idle, np.clip(0, *_domains(idle)[:2]).tolist(), strict=True
            ):
                variable.set_value(amount, True)
            self._may_have_idle_variables = False

    def _read(
        self, expression: Any, owner: Any, columns: list[int], coefficients: list[float]
    ) -> float:
        """Append its terms, and give its constant."""
        linear = generate_standard_repn(expression, quadratic=False)
        if linear.nonlinear_expr is not None:
            raise InputError(f"{owner.name} is not linear, as HiGHS needs it to be")
        known = self._columns
        for variable in linear.linear_vars:
            if (column := known.get(id(variable))) is None:
                column = known[id(variable)] = len(known)
                self.variables.append(variable)
            columns.append(column)
        coefficients += linear.linear_coefs
        return float(value(linear.constant))

    def _take_in_new_variables(self) -> None:
        new, self._may_have_idle_variables = self.variables[self._domains.shape[1] :], True
        self._domains = np.hstack([self._domains, _domains(new)])


def _domains(variables: Sequence[Any]) -> Floats:
    each = [(*((v.value,) * 2 if v.fixed else v.bounds), v.is_integer()) for v in variables]
    found = np.array(each, float).reshape(-1, 3).T
    return np.where(np.isnan(found), [[-np.inf], [np.inf], [0.0]], found)
