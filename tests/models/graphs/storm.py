"""A graph as a model of the Storm model checker, the peer of these tests and of a benchmark."""

import numpy as np
import stormpy
from scipy.sparse import csr_array
from stormpy import models
from stormpy.environments import EquationSolverType


def storm_model(graph):
    """A continuous or discrete chain that starts in state 0, with the labels `down` and `hazard`."""
    size = len(graph)
    weights = csr_array((graph.weight, (graph.source, graph.target)), shape=(size, size))
    builder = stormpy.datastructures.SparseMatrixBuilder[float](size, size)
    for state in range(size):
        row = slice(*weights.indptr[state : state + 2])
        moves = list(zip(weights.indices[row].tolist(), weights.data[row].tolist(), strict=True))
        for target, weight in moves or [(state, 1.0)]:
            builder.add_next_value(state, target, weight)
    labels = models.StateLabeling(size)
    for name, states in {"init": graph.initial > 0, "down": graph.down, "hazard": graph.hazardous}.items():
        labels.add_label(name)
        for state in np.flatnonzero(states).tolist():
            labels.add_label_to_state(name, state)
    parts = models.SparseModelComponents[float](builder.build(), labels, rate_transitions=not graph.step)
    return (models.SparseDtmc if graph.step else models.SparseCtmc)[float](parts)


def storm_query(model, formula, solver="ELIMINATION"):
    """A function that checks `formula` at the initial state, with nothing left to set up."""
    environment = stormpy.Environment()
    environment.solver().set_linear_equation_solver_type(getattr(EquationSolverType, solver))
    (parsed,) = stormpy.parse_properties(formula)
    return lambda: stormpy.model_checking(model, parsed, environment=environment).get_value(0)
