"""The steps that turn rows into equations."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from sparseid.errors import InputError, suggestion
from sparseid.fitting.dataset import Dataset
from sparseid.fitting.from_factor import METHODS, Method, equation_of, estimate
from sparseid.fitting.noise import with_fitted_noise, with_noise_terms
from sparseid.fitting.rivals import COMPARED_ROWS, best_rival, families
from sparseid.fitting.saturation import with_limits
from sparseid.fitting.series import ROUNDING
from sparseid.fitting.simulation_focus import best_simulator
from sparseid.models.arguments import whole_number
from sparseid.models.equation import Equation
from sparseid.models.linear import largest_pole
from sparseid.models.recursion import Recursion
from sparseid.models.scoring import free_run_errors
from sparseid.regression.factor import Factor
from sparseid.regression.penalties import Penalty
from sparseid.regression.selection import select

Focus = Literal["prediction", "simulation"]
FOCUSES: tuple[str, ...] = get_args(Focus)
SPOILT = 1.5  # times the free-run error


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
        candidates, targets = data.candidates, range(factor.targets)
        if self.method != "default":
            return tuple(estimate(candidates, factor, target, self.method, self.penalty) for target in targets)
        selections = [select(factor, target) for target in targets]
        equations = [equation_of(candidates.outputs[i], candidates.terms, selections[i]) for i in targets]
        noisy = [target for target in targets if not _is_exact(equations[target], factor, target)]
        can_run = not _is_clearly_unstable(equations, factor.rows)
        rivals = {i: list(families(candidates, factor, i, selections[i])) for i in noisy if can_run}
        for target in noisy:
            if can_run:
                equations[target] = best_rival(equations, target, rivals[target], data, factor)
            if self.noise_lags:
                equations[target] = self._coloured(equations, target, data, factor, can_run)
        for target in rivals if self.focus == "simulation" else ():
            if any(term.factors and not term.is_linear for term in candidates.terms):
                equations[target] = with_limits(equations[target], data, target)
            if better := best_simulator(equations, target, rivals[target], data):
                equations[target] = with_fitted_noise(better, data, target, self.noise_lags)
        return tuple(equations)

    def _coloured(self, plain: list[Equation], target: int, data: Dataset, factor: Factor, can_run: bool) -> Equation:
        """The equation with noise terms where they are needed, unless they spoil the free run."""
        extended = plain.copy()
        extended[target] = with_noise_terms(plain[target], data, factor, target, self.noise_lags)
        if not can_run or extended == plain:
            return extended[target]
        sample, inputs, first = data.sample(COMPARED_ROWS), data.candidates.inputs, data.candidates.max_lag
        before, after = (free_run_errors(Recursion(each, inputs), sample, first)[target] for each in (plain, extended))
        return plain[target] if after > SPOILT * before else extended[target]


def _is_exact(equation: Equation, factor: Factor, target: int) -> bool:
    """Whether nothing but rounding is left to explain."""
    size_of_output = np.abs(factor.triangle[:, factor.candidates + target]).max() / factor.rows**0.5
    return not (equation.noise_std or 0.0) > ROUNDING * size_of_output


def _is_clearly_unstable(equations: Sequence[Equation], rows: int) -> bool:
    """Then no free run can judge the model. The estimate of a pole at 1 is seldom above 1 + 5/N."""
    return largest_pole(equations) > 1 + 10 / rows
