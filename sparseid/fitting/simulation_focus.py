"""Choose terms and refine coefficients by the free-run error, from the training data alone.

Refinement overfits easily, so each way to a model is followed five times: once on all the rows, and once without each
quarter of them. The quarters that it did not see then judge it.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from sparseid.fitting.dataset import Dataset
from sparseid.fitting.free_run import Draft, FreeRun, Support
from sparseid.fitting.refinement import Refiner
from sparseid.models.equation import Equation
from sparseid.models.scoring import root_mean_square

FOLDS = 4
SEARCH_ROWS = 6_000  # the search runs on so many rows, and the winner is refined on more
FINAL_ROWS = 100_000
ANCHORS = (1.0, 0.1, 0.01)
GROWTH_ANCHOR = 0.3
MOST_ADDED = 16
LARGEST_POOL = 400
TERM_PRICE = 0.015  # a term must lower the error by this share
UPSET_PRICE = 0.02  # and so must any change to the one-step model
FRAGILITY_PRICE = 0.3


class Contestant(NamedTuple):
    """A draft for each left-out quarter, and last the one from all the rows. Without an anchor it is least squares."""

    drafts: Sequence[Draft]
    anchor: float | None


def best_simulator(
    equations: Sequence[Equation], target: int, rivals: Sequence[list[Support]], data: Dataset
) -> Equation | None:
    """An equation that beats the present one in free run, if there is one. It has no noise terms."""
    candidates = data.candidates
    contest = Contest(FreeRun(candidates, equations, target, data.sample(SEARCH_ROWS)))
    present = tuple(candidates.terms.index(term) for term in equations[target].terms)
    supports = dict.fromkeys([present, *(support for family in rivals for support in _spread_out(family))])
    contestants = [each for support in supports if support for each in contest.refined(support)]
    contestants += contest.grown([*rivals[-1], ()], {j for support in supports for j in support})
    cost, winner = min(
        ((contest.cost(each), each) for each in contestants), key=lambda pair: pair[0], default=(0, None)
    )
    if winner is None or not cost + UPSET_PRICE < contest.cost_of_present(present):
        return None
    final = FreeRun(candidates, equations, target, data.sample(FINAL_ROWS))
    return _finished(winner, final) or _finished(winner, contest.run)


class Contest:
    def __init__(self, run: FreeRun) -> None:
        self.run = run
        quarters = np.floor(run.places * FOLDS)
        self._unseen = [quarters == fold for fold in range(FOLDS)]
        self._refiners = [Refiner(run, quarters != fold) for fold in range(FOLDS + 1)]
        self._stress = FreeRun(run.candidates, run.equations, run.target, _other_inputs(run))

    def refined(self, support: Support) -> Iterator[Contestant]:
        """Least squares on a support, and then its refinements with ever lighter anchors."""
        drafts = [refiner.least_squares(support) for refiner in self._refiners]
        yield Contestant(drafts, None)
        for anchor in ANCHORS if all(self.run.rmse(draft) < math.inf for draft in drafts) else ():
            drafts = [refiner.refine(draft, anchor) for refiner, draft in zip(self._refiners, drafts, strict=True)]
            yield Contestant(drafts, anchor)

    def grown(self, starts: Sequence[Support], known: set[int]) -> Iterator[Contestant]:
        """The first start that runs without diverging, grown term by term. Each quarter makes its own choices."""
        candidates = self.run.candidates
        constant = {candidates.names.index("1")} if "1" in candidates.names else set()
        for start in (tuple(sorted({*support, *constant})) for support in starts):
            if all(self.run.rmse(refiner.least_squares(start)) < math.inf for refiner in self._refiners):
                pool = tuple(sorted({*range(min(len(candidates), LARGEST_POOL)), *known, *start}))
                paths = zip(*(refiner.grow(start, pool, GROWTH_ANCHOR) for refiner in self._refiners), strict=False)
                yield from (Contestant(drafts, GROWTH_ANCHOR) for drafts in islice(paths, MOST_ADDED + 1))
                return

    def cost(self, contestant: Contestant) -> float:
        """The mean of the log errors on unseen and on seen rows: the one is too gloomy, the other too rosy."""
        *partial, whole = contestant.drafts
        runs = (self.run.errors(self.run.simulate(draft)) for draft in partial)
        unseen = root_mean_square(np.vstack([errors[rows] for errors, rows in zip(runs, self._unseen, strict=True)]))
        prices = TERM_PRICE * len(whole.support) + FRAGILITY_PRICE * (self._stress.rmse(whole) == math.inf)
        return math.log(unseen * self.run.rmse(whole) + math.ulp(0.0)) / 2 + prices

    def cost_of_present(self, support: Support) -> float:
        """With noise terms, the present coefficients are not those of least squares, and no quarter was unseen."""
        present = self.run.equations[self.run.target]
        if present.noise:
            return self.cost(Contestant([Draft(support, np.array(present.coefficients))] * (FOLDS + 1), None))
        return self.cost(next(self.refined(support)))


def _spread_out(family: Sequence[Support]) -> Iterator[Support]:
    """The best support, and others whose sizes rise by a fifth each time up to somewhat beyond its own."""
    yield family[0]
    size = 0
    for support in sorted(family, key=len):
        if 1.2 * size <= len(support) <= 1.5 * len(family[0]) + 2:
            size = len(support)
            yield support


def _other_inputs(run: FreeRun) -> list[np.typing.NDArray[np.float64]]:
    """The stretches with inputs a little unlike the measured ones: reversed, mirrored, wider, higher and lower."""
    outputs, variants = len(run.equations), []
    for signals in run.stretches:
        y, u = np.hsplit(signals, [outputs])
        swing, shift = u - u.mean(axis=0), 0.3 * u.std(axis=0)
        variants += [np.hstack([y, other]) for other in (u[::-1], u - 2 * swing, u + swing / 4, u + shift, u - shift)]
    return variants


def _finished(winner: Contestant, run: FreeRun) -> Equation | None:
    """The winner, fitted to the rows of this run, unless it diverges there."""
    refiner, draft = Refiner(run, np.ones(len(run), dtype=bool)), winner.drafts[-1]
    draft = refiner.least_squares(draft.support) if winner.anchor is None else refiner.refine(draft, winner.anchor)
    if run.rmse(draft) == math.inf:
        return None
    order = np.argsort(draft.support)
    draft = Draft(tuple(sorted(draft.support)), draft.coefficients[order])
    errors = refiner.standard_errors(draft, winner.anchor or 1e12)
    return replace(run.equation(draft), standard_errors=tuple(errors.tolist()))
