"""The `tclab` package's heater model under PID with dither, identified while it runs. Needs `pip install tclab`."""

import random

import numpy as np
import tclab

import blocks as bk


class Heater:
    """For the real board, take `tclab.TCLab()`, leave `step` empty, and give the simulation `realtime=1`."""

    def __init__(self):
        random.seed(0)  # the model draws its sensor noise from here
        self.lab = tclab.TCLabModel(synced=False)
        self.lab.tlast = 0

    def set_inputs(self, power):
        self.lab.Q1(power)

    def step(self, t, dt):
        self.lab.update(t + dt)

    def read_outputs(self):
        return self.lab.T1

    def close(self):
        self.lab.close()


def operator(sim):
    """Looks at the rig every half hour, and asks for another temperature."""
    for target in (50, 40, 55, 45, 35):
        yield sim.timeout(1800)
        terms = np.count_nonzero(sim.read("identifier"))
        print(f"{sim.now / 60:3.0f} min: {sim.read('plant'):.1f} °C, {terms} terms so far; going to {target} °C")
        sim.change("reference", value=target)


loop = bk.feedback_loop(
    plant=bk.External(Heater),
    # The limits leave room for the dither, so that the heater gets just what the identifier sees.
    controller=bk.PID(kp=4, ki=0.025, low=15, high=85),
    reference=bk.Constant(40),
    dither=bk.Uniform(-15, 15),
    identifier=bk.SparseIdentifier(lags=4, every=30),
    period=20,
)
with bk.Simulation(loop, seed=1) as sim:
    sim.env.process(operator(sim))
    log = sim.run(until=3 * 3600)

model = log.model()
print(model)
print(f"Steady-state gain: {model.to_control().dcgain():.2f} °C for each % of power")
