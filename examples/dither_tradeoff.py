"""How much dither? More of it reveals the plant's true terms, and costs tracking."""

import matplotlib.pyplot as plt

import blocks as bk

loop = bk.feedback_loop(
    plant=bk.ARX(a=[1.2, -0.35], b=[0, 0, 0.2]),
    controller=bk.PID(kp=0.3, ki=0.04),
    noise=bk.Gaussian(std=0.05),  # with no reference, only the noise and the dither excite the loop
    dither=bk.Uniform(),
    identifier=bk.SparseIdentifier(lags=5, every=50),
    title="Tracking against recovery",
)
amplitudes = [0.02, 0.08, 0.12, 0.17, 0.23, 0.3]
study = bk.compare(loop, vary={("dither.low", "dither.high"): [(-a, a) for a in amplitudes]}, seeds=40, until=150)
print(study)

figure, ax = plt.subplots(figsize=(7, 4.5), layout="constrained")
points = [(row["tracking_error"], row["exact_support"]) for row in study.rows]
ax.plot(*zip(*points, strict=True), "o-")
for row, (error, rate) in zip(study.rows, points, strict=True):
    ax.hlines(rate, row["tracking_error_low"], row["tracking_error_high"], alpha=0.4)
    ax.vlines(error, row["exact_support_low"], row["exact_support_high"], alpha=0.4)
    ax.annotate(f"±{row['dither.high']}", (error, rate), xytext=(6, -12), textcoords="offset points")
ax.set(xlabel="mean square tracking error", ylabel="share of runs with exactly the true terms")
ax.set_title("Dither of growing amplitude, with 95% intervals")
figure.savefig("dither_tradeoff.png", dpi=130)
print("\nWrote dither_tradeoff.png.")
