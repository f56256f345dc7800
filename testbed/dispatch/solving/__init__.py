"""The two solvers, behind what `dispatch.solver` asks of either."""
