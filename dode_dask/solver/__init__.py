"""Non-negative least squares over a day's operator: the one solver of both methods."""

from .problem import Problem, Solution
from .products import adjoint, as_operator, forward
from .spgd import solve, warm_up

__all__ = ["Problem", "Solution", "adjoint", "as_operator", "forward", "solve", "warm_up"]
