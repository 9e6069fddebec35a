"""Run under a cautious PID, identify the plant meanwhile, and swap to a controller designed on that model."""

import matplotlib.pyplot as plt
import numpy as np

import blocks as bk

loop = bk.feedback_loop(
    plant=bk.ARX(a=[1.2, -0.35], b=[0, 0, 0.2]),
    controller=bk.PID(kp=0.3, ki=0.04),
    reference=bk.Square(amplitude=1, cycle=200),
    noise=bk.Gaussian(std=0.02),
    dither=bk.Uniform(-0.1, 0.1),
    identifier=bk.SparseIdentifier(lags=8),
)
simulation = bk.Simulation(loop, seed=1)
model = simulation.run(until=450).model()
print("Identified under PID:", model)

simulation.swap("controller", bk.MPC(model, weight=0.05, low=-2, high=2))
log = simulation.run(until=850)
for name, error in ("PID", log["error"][50:450]), ("MPC", log["error"][450:850]):
    print(f"RMS tracking error under {name}: {np.sqrt(np.mean(error**2)):.3f}")

figure, (top, bottom) = plt.subplots(2, sharex=True, figsize=(8, 5), layout="constrained")
top.plot(log.time("plant"), log["reference"], "k--", log.time("plant"), log["plant"], linewidth=1)
top.set(title="PID until t = 450, then MPC on the identified model", ylabel="reference and output")
bottom.plot(log.time("controller"), log["controller"], linewidth=1)
bottom.set(xlabel="time", ylabel="controller")
for ax in top, bottom:
    ax.axvline(450, color="grey")
figure.savefig("swap_to_identified.png", dpi=130)
print("Wrote swap_to_identified.png.")
