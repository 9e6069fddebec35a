"""How often the published estimator finds the zeros of the paper's two examples, over many seeds.

Run: OPENBLAS_NUM_THREADS=1 python benchmarks/paper_claims.py [SEEDS]
"""

import sys

import numpy as np

import blocks as bk
import sparseid as si

SEEDS = range(int(sys.argv[1]) if len(sys.argv) > 1 else 100)
OPEN_LOOP_SIZES, CLOSED_LOOP_SIZES = (500, 3000, 30_000), (100, 500, 3000)
STARTS = {"0.01 in every entry": 0.01, "(0, 1, 0, 1)": (0, 1, 0, 1)}


def simulate(diagram, sizes):
    quiet = diagram.change("identifier", every=10**6)
    return [quiet.run(sizes[-1] + 2, seed, "compiled", record=["plant", "input"]) for seed in SEEDS]


def estimate(logs, sizes, unit=1):
    """The published and the default estimates, each as {term: array of seeds × sizes}. u is measured in `unit`."""
    identifier, histories = logs[0].diagram["identifier"], []
    candidates = si.Candidates("y", ["u"], lags=identifier.lags, basis=identifier.basis, constant=False)
    for log in logs:
        regressors = candidates.regressors(log["plant"][:, None], log["input"][:, None] / unit)
        history = si.EstimateHistory(candidates.names, penalty=identifier.penalty)
        histories.append(history.update(regressors, log["plant"][candidates.max_lag :], sizes))
    stacks = np.array([(history.published, history.default) for history in histories]).transpose(1, 3, 0, 2)
    return [dict(zip(candidates.names, stack, strict=True)) for stack in stacks]


def zeros(estimates, power):
    return np.array([values == 0 for term, values in estimates.items() if term.endswith(f"^{power}")])


def is_exact(estimates):
    """In both examples, the terms in even powers of u are absent, and no others."""
    return np.all([(values == 0) == term.endswith(("^2", "^4", "^6")) for term, values in estimates.items()], axis=0)


def print_table(title, sizes, outcomes, published, default):
    outcomes |= {"exactly the true terms": is_exact(published), "the same, by the default estimator": is_exact(default)}
    print(f"\n| {title} | " + " | ".join(f"N = {size:,}" for size in sizes) + " |\n|---|" + "---:|" * len(sizes))
    for claim, values in outcomes.items():
        print(
            f"| {claim} | " + " | ".join(f"{mean:.2f}" for mean in values.reshape(-1, len(sizes)).mean(axis=0)) + " |"
        )


def example_one():
    logs = simulate(bk.load("hammerstein_open_loop"), OPEN_LOOP_SIZES)
    for unit, title in ((1, "Example I"), (5, "Example I, with u scaled to ±1")):
        published, default = estimate(logs, OPEN_LOOP_SIZES, unit)
        outcomes = {
            "both u² terms are zero": zeros(published, 2).all(axis=0),
            "a u⁴ term is zero, counting each": zeros(published, 4),
            "both u⁴ terms are zero": zeros(published, 4).all(axis=0),
            "both u⁶ terms are zero": zeros(published, 6).all(axis=0),
        }
        print_table(title, OPEN_LOOP_SIZES, outcomes, published, default)


def example_two():
    for label, start in STARTS.items():
        logs = simulate(bk.load("hammerstein_self_tuning").change("controller", estimate=start), CLOSED_LOOP_SIZES)
        published, default = estimate(logs, CLOSED_LOOP_SIZES)
        outcomes = {
            "the u² term is zero": zeros(published, 2),
            "the true u³ term is dropped": zeros(published, 3),
            "mean estimate of b₁d₁, which is 2": published["u[k-1]"],
        }
        print_table(f"Example II, from {label}", CLOSED_LOOP_SIZES, outcomes, published, default)


if __name__ == "__main__":
    print(f"The share of {len(SEEDS)} seeds.")
    example_one()
    example_two()
