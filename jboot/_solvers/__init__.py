"""Small batched algebra, and the solvers of fits."""
