"""Identify a sparse model from recordings, and gather the evidence on it."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, get_args

from sparseid.errors import ExcitationWarning, InputError, suggestion
from sparseid.fitting.dataset import Dataset, checked_recordings, common_sample_time
from sparseid.fitting.from_factor import METHODS, Method, estimate
from sparseid.fitting.residual_tests import residual_tests
from sparseid.fitting.verdict import judge_excitation
from sparseid.models.arguments import finite_number, whole_number
from sparseid.models.candidates import MAX_CANDIDATES, Basis, Candidates, PerSignal
from sparseid.models.equation import Equation
from sparseid.models.evidence import Evidence
from sparseid.models.functions import Formula
from sparseid.models.model import Model
from sparseid.models.recursion import Recursion
from sparseid.models.scoring import score
from sparseid.recording import Recording
from sparseid.regression.factor import Factor
from sparseid.regression.penalties import Penalty

Focus = Literal["prediction", "simulation"]
FOCUSES: tuple[str, ...] = get_args(Focus)
TEST_FRACTION = 0.25


def identify(
    *recordings: Recording | Sequence[Recording],
    lags: PerSignal = 10,
    degree: int = 1,
    delay: PerSignal = 1,
    focus: Focus = "prediction",
    method: Method = "default",
    penalty: Penalty = None,
    noise_lags: int = 3,
    test_fraction: float | None = None,
    constant: bool = True,
    basis: Basis | None = None,
    terms: Iterable[str] | None = None,
    functions: Mapping[str, Formula] | None = None,
    max_candidates: int = MAX_CANDIDATES,
) -> Model:
    """Choose the few terms that explain each output, and say how far to trust the result.

    Args:
        recordings: One or more recordings of the same signals.
        lags, degree, delay, constant, basis, terms, functions, max_candidates: As for `Candidates`.
        focus: "prediction" goes by the one-step error. "simulation" chooses and refines by the free-run error.
        method: "default" is `SparseRegressor`, "published" is `AdaptiveLasso` with its `penalty`, and
            "least-squares" keeps every independent candidate. Only the default has noise terms and a focus.
        noise_lags: w[k-1] … w[k-noise_lags] are candidates too, for coloured noise. 0 gives a plain ARX model.
        test_fraction: This share, at the end of each recording, is kept out of the model and gives its scores.
            By default the scores are those of a fit to the first three quarters, and the model uses all the rows.
    """
    given = checked_recordings(recordings)
    sample_time = common_sample_time(given)
    fitter = Fitter(focus, method, penalty, noise_lags)
    fraction = TEST_FRACTION if test_fraction is None else finite_number(test_fraction, "test_fraction")
    if not 0 <= fraction < 1:
        raise InputError(f"test_fraction must be at least 0 and below 1, not {test_fraction!r}.")
    candidates = Candidates(
        given[0].outputs,
        given[0].inputs,
        lags=lags,
        degree=degree,
        delay=delay,
        constant=constant,
        basis=basis,
        terms=terms,
        functions=functions,
        max_candidates=max_candidates,
    )
    everything = Dataset(given, candidates)
    training, test = everything.split(fraction)
    factor = training.factor()
    first = candidates.max_lag
    equations = fitter.fit(training, factor)
    scores, excerpt = score(Recursion(equations, candidates.inputs), test.sample or training.sample, first, "held-out")
    if test_fraction is None:
        training, factor = everything, test.factor(factor)
        equations = fitter.fit(training, factor)
    excitation, messages = judge_excitation(candidates, factor)
    for message in messages:
        warnings.warn(message, ExcitationWarning, stacklevel=2)
    tests = residual_tests(equations, candidates.inputs, training.sample, first)
    evidence = Evidence("", factor.rows, len(candidates), excitation, scores, tests, excerpt)
    return Model(equations, candidates.inputs, sample_time, messages, evidence)


@dataclass(frozen=True)
class Fitter:
    """The settings that turn rows into equations."""

    focus: Focus
    method: Method
    penalty: Penalty
    noise_lags: int

    def __post_init__(self) -> None:
        for what, value, known in (("focus", self.focus, FOCUSES), ("method", self.method, METHODS)):
            if value not in known:
                raise InputError(f"There is no {what} {value!r}. {suggestion(str(value), known)}")
        whole_number(self.noise_lags, "noise_lags", 0, 100)

    def fit(self, data: Dataset, factor: Factor) -> tuple[Equation, ...]:
        return tuple(estimate(data.candidates, factor, i, self.method, self.penalty) for i in range(factor.targets))
