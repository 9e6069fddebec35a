"""The steps that turn rows into equations."""

from dataclasses import dataclass
from typing import Literal, get_args

from sparseid.errors import InputError, suggestion
from sparseid.fitting.dataset import Dataset
from sparseid.fitting.from_factor import METHODS, Method, estimate
from sparseid.fitting.noise import with_noise_terms
from sparseid.models.arguments import whole_number
from sparseid.models.equation import Equation
from sparseid.regression.factor import Factor
from sparseid.regression.penalties import Penalty

Focus = Literal["prediction", "simulation"]
FOCUSES: tuple[str, ...] = get_args(Focus)


@dataclass(frozen=True)
class Fitter:
    focus: Focus
    method: Method
    penalty: Penalty
    noise_lags: int

    def __post_init__(self) -> None:
        for what, value, known in (("focus", self.focus, FOCUSES), ("method", self.method, METHODS)):
            if value not in known:
                raise InputError(f"There is no {what} {value!r}. {suggestion(str(value), known)}")
        whole_number(self.noise_lags, "noise_lags", 0, 100)
        if self.penalty is not None and self.method != "published":
            raise InputError('Only the published method takes a penalty. Add method="published", or leave it out.')
        if self.focus == "simulation" and self.method != "default":
            raise InputError(f'focus="simulation" chooses its own terms, so it cannot go with method={self.method!r}.')

    def fit(self, data: Dataset, factor: Factor) -> tuple[Equation, ...]:
        equations = tuple(estimate(data.candidates, factor, i, self.method, self.penalty) for i in range(factor.targets))
        if self.noise_lags and self.method == "default":
            equations = with_noise_terms(equations, data, factor, self.noise_lags)
        return equations
