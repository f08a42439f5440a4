"""The penalised model: families, solvers, and the search over ranks and penalties."""
