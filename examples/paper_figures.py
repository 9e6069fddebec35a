"""Figures 2 to 4 and Tables III to V of Zhao, Yin and Bai, from the shipped diagrams of their two examples.

Prints the tables, and writes the figures to the folder that is given, or else to the current one.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import blocks as bk

FOLDER = Path(sys.argv[1] if len(sys.argv) > 1 else ".")
SIZES = [100, 200, 300, 400, 500]


def run(name):
    """The log of a shipped diagram with an estimate at each N, and its plant."""
    diagram = bk.load(name).change("identifier", every=1)
    return diagram.run(seed=0, engine="python"), diagram["plant"]


def parameters(log, plant, estimator):
    """The paper's aᵢ and bᵢdⱼ, each as its true value and its estimates. The paper's aᵢ stand on the left-hand side."""
    history = log.history()
    estimates = dict(zip(history.names, getattr(history, estimator).T, strict=True))
    found = {}
    for i, (a, b) in enumerate(zip(plant.a, plant.b, strict=True), start=1):
        found[f"a{i}"] = -a, -estimates[f"y[k-{i}]"]
        for j, d in enumerate(plant.d, start=1):
            found[f"b{i}d{j}"] = b * d + 0.0, estimates[f"u[k-{i}]^{j}".removesuffix("^1")]
    return found


def print_table(title, log, plant, names):
    rows = np.searchsorted(log.history().rows, SIZES)
    print(f"\n{title:22}" + "".join(f"{f'N = {size}':>11}" for size in SIZES))
    for name in names:
        for estimator in ("published", "least_squares"):
            estimates = parameters(log, plant, estimator)[name][1][rows]
            print(f"{name:6}{estimator.replace('_', ' '):16}" + "".join(f"{value:11.3g}" for value in estimates))


def save_estimates(file, log, plant, shape):
    """Each parameter on axes of its own, framed on the estimates from N = 100 on."""
    figure, axes = plt.subplots(*shape, figsize=(9, 1.35 * shape[0] + 0.5), sharex=True, layout="constrained")
    sizes, least_squares = log.history().rows, parameters(log, plant, "least_squares")
    for ax, (name, (true, published)) in zip(axes.T.flat, parameters(log, plant, "published").items(), strict=True):
        ax.plot(sizes, least_squares[name][1], color="0.7", linewidth=0.8, label="least squares")
        ax.plot(sizes, published, linewidth=1.3, label="published estimator")
        ax.axhline(true, color="black", linestyle="--", linewidth=0.8, label="true value")
        reach = 1.2 * max(np.abs(each[sizes >= 100] - true).max() for each in (published, least_squares[name][1]))
        ax.set(ylabel=name, ylim=(true - reach, true + reach), xlim=(0, sizes[-1]))
    plt.setp(axes[-1], xlabel="N")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(FOLDER / file, dpi=90)


FOLDER.mkdir(parents=True, exist_ok=True)

log, plant = run("hammerstein_open_loop")
save_estimates("paper_figure_2.png", log, plant, shape=(7, 2))
print_table("Table III", log, plant, ["b1d2", "b1d4", "b1d6"])
print_table("Table IV", log, plant, ["b2d2", "b2d4", "b2d6"])

log, plant = run("hammerstein_self_tuning")
log.plot()[0].figure.savefig(FOLDER / "paper_figure_3.png", dpi=85)
save_estimates("paper_figure_4.png", log, plant, shape=(2, 2))
print_table("Table V", log, plant, ["b1d2"])
