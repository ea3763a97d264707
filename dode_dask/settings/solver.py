"""Settings for the solver."""

from dataclasses import dataclass

from .rules import setting


@dataclass(frozen=True, kw_only=True)
class SolverSettings:
    """The paper's Algorithm 1."""

    epochs: int = setting(300, "Passes over a day's counts", least=1)
    batch_size: int = setting(8192, "Counts in one gradient step of the paper's method", least=1)
    step: float = setting(5.0, "Adagrad step of the paper's method, in vehicles", above=0)
