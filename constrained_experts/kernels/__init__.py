"""Compiled inner loops, and the means to write them. They import nothing above them.

They are loops because a round takes hundreds of dependent steps on arrays of ten or so numbers,
where numpy's cost for each call would dominate. `solver/reference.py` has the solver's plain
versions, and `scripts/benchmark_solver.py` measures both.

The first run has to compile them, so they keep to what numba compiles quickly. A kernel allocates
nothing and returns no array to Python; it uses no array expression and no `np.sort`. An index that
starts as a constant is passed as `int(index)`: numba would compile the callee again for it.

In the solver, `scale` is `2 / rate`, and `slopes` is `scale * (distribution - weights)`.
"""
