"""What a fit found out about how far its model can be trusted."""

from dataclasses import dataclass, field

from sparseid.models.functions import Array


@dataclass(frozen=True)
class Score:
    """The error of one output.

    `kind` is "one-step" or "free-run", and `data` is "held-out", "training" or "given". `fit` is
    100·(1 − rmse / standard deviation of the output), or None for a constant output. A free run that diverged has
    neither number.
    """

    output: str
    kind: str
    data: str
    samples: int
    rmse: float | None
    fit: float | None

    @property
    def label(self) -> str:
        return f"{self.kind} on {self.data} data"


@dataclass(frozen=True)
class ResidualTest:
    """The correlations of an output's one-step error at k with `signal` at k − lag.

    `signal` is an input, or the output itself in the test of whiteness, which correlates the error with its own past.
    `bound` is the size that 99% of single correlations stay within if the model is right. `p_value` is for all the
    lags together.
    """

    output: str
    signal: str
    lags: tuple[int, ...]
    correlations: tuple[float, ...]
    bound: float
    p_value: float

    @property
    def passed(self) -> bool:
        return self.p_value >= 0.01

    @property
    def label(self) -> str:
        return "whiteness" if self.signal == self.output else f"independence of past {self.signal}"


@dataclass(frozen=True)
class Excitation:
    """The extreme eigenvalues of Σφφᵀ, a condition number, and what they mean.

    `condition` is that of Φ with its columns centred and scaled alike, or None when the candidates are dependent.
    """

    smallest_eigenvalue: float
    largest_eigenvalue: float
    condition: float | None
    verdict: str


@dataclass(frozen=True, eq=False)
class Excerpt:
    """An unbroken stretch of the scored data, with a column for each signal."""

    data: str
    inputs: Array
    measured: Array
    predicted: Array
    simulated: Array


@dataclass(frozen=True)
class Evidence:
    """`procedure` says in words which samples made the model and which the scores. Files do not keep the excerpt."""

    procedure: str
    samples: int
    candidates: int
    excitation: Excitation
    scores: tuple[Score, ...] = ()
    residual_tests: tuple[ResidualTest, ...] = ()
    excerpt: Excerpt | None = field(default=None, compare=False, repr=False, metadata={"stored": False})
