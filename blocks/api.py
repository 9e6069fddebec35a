"""The public names of `blocks`."""

from blocks.block import Block, Context, Handover
from blocks.conformance import check_block
from blocks.diagram import Diagram
from blocks.errors import DiagramError, DivergenceError, EndOfRun, Interrupted, SimulationError, SimulationWarning
from blocks.library.arithmetic import Demux, Gain, Mux, Sum
from blocks.library.delays import DeadTime, Delay, Hold
from blocks.library.external import External
from blocks.library.fmu import FMU
from blocks.library.function import Function
from blocks.library.hammerstein_regulator import HammersteinRegulator
from blocks.library.identifier import SparseIdentifier
from blocks.library.least_squares import RecursiveLeastSquares
from blocks.library.linear import LTI
from blocks.library.lqg import LQG
from blocks.library.model_plant import ModelPlant
from blocks.library.mpc import MPC
from blocks.library.network import Channel
from blocks.library.noise import PRBS, ColouredNoise, DiminishingDither, Gaussian, Uniform
from blocks.library.nonlinear import DeadZone, Quantiser, RateLimit, Relay, Saturation
from blocks.library.nonlinear_system import NonlinearSystem
from blocks.library.pid import PID
from blocks.library.plants import ARMAX, ARX, Hammerstein
from blocks.library.regressors import RegressorLogger
from blocks.library.regulator import SelfTuningRegulator
from blocks.library.sources import Constant, Ramp, Recorded, Sine, Square, Step
from blocks.log import Log
from blocks.loop import feedback_loop
from blocks.simulation import Simulation
from blocks.solver import Solver
from blocks.storage.diagram_file import load
from blocks.studies.api import compare
from blocks.studies.study import Study
from sparseid.version import __version__

__all__ = [
    "ARMAX",
    "ARX",
    "FMU",
    "LQG",
    "LTI",
    "MPC",
    "PID",
    "PRBS",
    "Block",
    "Channel",
    "ColouredNoise",
    "Constant",
    "Context",
    "DeadTime",
    "DeadZone",
    "Delay",
    "Demux",
    "Diagram",
    "DiagramError",
    "DiminishingDither",
    "DivergenceError",
    "EndOfRun",
    "External",
    "Function",
    "Gain",
    "Gaussian",
    "Hammerstein",
    "HammersteinRegulator",
    "Handover",
    "Hold",
    "Interrupted",
    "Log",
    "ModelPlant",
    "Mux",
    "NonlinearSystem",
    "Quantiser",
    "Ramp",
    "RateLimit",
    "Recorded",
    "RecursiveLeastSquares",
    "RegressorLogger",
    "Relay",
    "Saturation",
    "SelfTuningRegulator",
    "Simulation",
    "SimulationError",
    "SimulationWarning",
    "Sine",
    "Solver",
    "SparseIdentifier",
    "Square",
    "Step",
    "Study",
    "Sum",
    "Uniform",
    "__version__",
    "check_block",
    "compare",
    "feedback_loop",
    "load",
]
