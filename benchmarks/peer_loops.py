"""The two benchmark loops in other simulators, and written by hand. Each returns y at the samples 0 … ticks.

The reference loop is a PI controller, a saturation and a second-order plant, all discrete. The sampled loop is a PI
controller with a period of 0.1 around the continuous plant 2/(s² + 3s + 1).
"""

import contextlib
import io
from itertools import pairwise

import bdsim
import control as ct
import numba
import numpy as np
import pathsim
from pathsim import blocks as ps
from pathsim.solvers import RK4

CONTROLLER, PLANT = ([0.3, -0.26], [1, -1]), ([0.2, 0], [1, -1.2, 0.35])
PERIOD, SAMPLED_PI, CONTINUOUS_PLANT = 0.1, ([1.2, -1.1], [1, -1]), ([2], [1, 3, 1])


def reference_by_hand(ticks):
    log = np.empty((ticks + 1, 5))
    integral = y = last_y = 0.0
    for k in range(ticks + 1):
        e = 1.0 - y
        v = 0.3 * e + integral
        u = min(max(v, -1.0), 1.0)
        log[k, 0], log[k, 1], log[k, 2], log[k, 3], log[k, 4] = 1.0, e, v, u, y
        integral += 0.04 * e
        y, last_y = 1.2 * y - 0.35 * last_y + 0.2 * u, y
    return log[:, 4]


reference_in_numba = numba.njit(reference_by_hand)


def reference_in_control(ticks):
    parts = [
        ct.summing_junction(["r", "-y"], "e", dt=1),
        ct.tf(*CONTROLLER, 1, inputs="e", outputs="v"),
        ct.nlsys(None, lambda t, x, v, p: np.clip(v, -1, 1), inputs="v", outputs="u", dt=1),
        ct.tf(*PLANT, 1, inputs="u", outputs="y"),
    ]
    loop = ct.interconnect(parts, inputs="r", outputs=["y", "e", "v", "u"])
    return ct.input_output_response(loop, np.arange(ticks + 1), 1.0).outputs[0]


def reference_in_pathsim(ticks):
    """A discrete block's new output shows one event later, so the plant is given one sample ahead: z·G(z)."""
    plant = ps.DiscreteTransferFunction([*PLANT[0], 0], PLANT[1], T=1)
    return np.r_[0, _in_pathsim(ticks, 1, CONTROLLER, [ps.Clip(-1, 1), plant])[:ticks]]


def sampled_in_pathsim(ticks):
    return _in_pathsim(ticks, PERIOD, SAMPLED_PI, [ps.TransferFunctionNumDen(*CONTINUOUS_PLANT)])[: ticks + 1]


def _in_pathsim(ticks, period, controller, rest):
    reference, scope = ps.Constant(1.0), ps.Scope()
    chain = [ps.Adder("+-"), ps.DiscreteTransferFunction(*controller, T=period), *rest]
    wires = [(chain[-1], chain[0][1]), (reference, chain[0][0]), *pairwise(chain)]
    connections = [pathsim.Connection(source, target, scope[i]) for i, (source, target) in enumerate(wires)]
    pathsim.Simulation([reference, *chain, scope], connections, dt=period, log=False, Solver=RK4).run(ticks * period)
    return scope.read()[1][0]


def reference_in_bdsim(ticks):
    """bdsim logs a sampled signal just before its tick, so each value shows one sample later."""
    result = _in_bdsim(ticks + 1, 1, CONTROLLER, lambda d, clock: [d.CLIP(min=-1, max=1), d.LTI_SISO_S(clock, *PLANT)])
    return result.y[1:, 0]


def sampled_in_bdsim(ticks):
    result = _in_bdsim(ticks, PERIOD, SAMPLED_PI, lambda d, clock: [d.LTI_SISO(*CONTINUOUS_PLANT)])
    return np.interp(PERIOD * np.arange(ticks + 1), result.t, result.y[:, 0])


def _in_bdsim(ticks, period, controller, make_rest):
    with contextlib.redirect_stdout(io.StringIO()):
        simulator = bdsim.BDSim(
            sysargs=False, graphics=False, progress=False, quiet=True, banner=False, toolboxes=False
        )
        diagram = simulator.blockdiagram()
        clock, reference = diagram.clock(period, "s"), diagram.CONSTANT(1.0)
        chain = [diagram.SUM("+-"), diagram.LTI_SISO_S(clock, *controller), *make_rest(diagram, clock)]
        for source, target in [(reference, chain[0][0]), (chain[-1], chain[0][1]), *pairwise(chain)]:
            diagram.connect(source, target)
        diagram.compile(verbose=False)
        return simulator.run(diagram, ticks * period, watch=[chain[-1], reference, *chain[:-1]])


def regulator_in_numpy(reference, noise, dither):
    """Only the regulator of `arx_self_tuning` and its plant: no identifier, and the random numbers given."""
    true = np.zeros(16)
    true[[0, 3, 8, 12]] = 1.1, -0.35, 1, 0.4
    estimate, P, regressors, y = np.eye(16)[8], 10 * np.eye(16), np.zeros(16), np.empty(len(noise) - 1)
    for k in range(len(y)):
        y[k] = true @ regressors + noise[k]
        gain = P @ regressors
        spread = 1 + regressors @ gain
        estimate += gain * ((y[k] - estimate @ regressors) / spread)
        P -= np.outer(gain, gain) / spread
        regressors[1:] = regressors[:-1]
        regressors[0], regressors[8] = y[k], 0
        regressors[8] = (reference[k + 1] - estimate @ regressors) / estimate[8] + dither[k]
    return y
