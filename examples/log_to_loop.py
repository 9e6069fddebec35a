"""From a logged experiment to a simulated loop under a new controller.

Run: python log_to_loop.py [FILE OUTPUT INPUT], with the names of two columns. Without a file, it logs a made-up heater.
"""

import sys

import numpy as np

import blocks as bk
import sparseid as si


def log_a_heater(path):
    heater = si.Model.from_terms({"y[k-1]": 0.95, "u[k-3]": 0.03, "1": 1.0})
    steps = bk.Recorded(np.random.default_rng(0).uniform(20, 80, 50).repeat(20))
    log = bk.feedback_loop(bk.ModelPlant(heater, y0=20), steps, noise=bk.Gaussian(0.05)).run(999)
    columns = np.column_stack([log.time("plant"), log["plant"], log["input"]])
    np.savetxt(path, columns, "%.3f", ",", header="time,temperature,power", comments="")
    return path, "temperature", "power"


if len(sys.argv) not in (1, 4):
    sys.exit(__doc__)
path, output, actuator = sys.argv[1:] or log_a_heater("heater.csv")

data = si.read(path, outputs=[output], inputs=[actuator])
model = si.identify(data)
model.save("model.json")
print(model)

# Step across the middle of the range that the log covers, with no input beyond those that it holds.
start, target = np.nanpercentile(data.y, [25, 75])
plant = bk.ModelPlant("model.json", y0=start, u0=np.nanmean(data.u))
controller = bk.LQG(model, low=np.nanmin(data.u), high=np.nanmax(data.u))
y = bk.feedback_loop(plant, controller, bk.Constant(target)).run(300 * (model.sample_time or 1))["plant"]

print(f"Under LQG, {output} goes from {start:.4g} to {y[-1]:.4g}, for a set point of {target:.4g}.")
print(f"It has made 90% of the step after {np.argmax(y > start + 0.9 * (target - start))} samples.")
