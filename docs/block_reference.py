"""Writes blocks.md from the blocks' signatures and docstrings: python docs/block_reference.py"""

import inspect
import re
from dataclasses import MISSING, fields
from pathlib import Path

from blocks.storage.catalogue import library_types

FAMILIES = {
    "Sources": "Constant Step Ramp Square Sine Recorded",
    "Noise and dither": "Gaussian Uniform PRBS ColouredNoise DiminishingDither",
    "Arithmetic": "Sum Gain Mux Demux Function",
    "Actuators and sensors": "Saturation DeadZone Quantiser RateLimit Relay",
    "Holds, delays and networks": "Hold Delay DeadTime Channel",
    "Plants and systems": "ARX ARMAX Hammerstein ModelPlant LTI NonlinearSystem FMU External",
    "Controllers": "PID LQG MPC SelfTuningRegulator HammersteinRegulator",
    "Identification": "SparseIdentifier RegressorLogger RecursiveLeastSquares",
}
OPENING = """# Block reference

<!-- Written by block_reference.py from the docstrings. -->

T is the block's period, k counts its samples, and y is its output. Numbered equations are those of
[the paper](paper.md). [Timing](timing.md) says when each block runs.
"""
LETTERED = "a, b, …"
PORTS = {
    **dict.fromkeys(["Sum", "Mux"], LETTERED),
    **dict.fromkeys(["Function", "LTI", "NonlinearSystem", "FMU", "External", "ModelPlant"], "as described"),
    **dict.fromkeys(["ARX", "ARMAX", "Hammerstein"], "u, and optionally w"),
    **dict.fromkeys(["LQG", "MPC"], "r_next, y, u"),
    "Recorded": "none",
}


def entry(cls):
    words = [f.name if f.default is MISSING else f"{f.name}={f.default!r}" for f in fields(cls) if not f.kw_only]
    named = [f"{f.name}={f.default!r}" for f in fields(cls) if f.kw_only]
    signature = ", ".join([*words, *(["*", *named] if named else [])])
    inputs = PORTS.get(cls.__name__)
    if inputs is None:
        inputs = ", ".join(cls(*(1 for f in fields(cls) if f.default is MISSING)).inputs) or "none"
    text, _, arguments = inspect.cleandoc(cls.__doc__).partition("Args:\n")
    text += re.sub(r"(?m)^ {4}(\w+):", r"- `\1`:", arguments)
    return f"### {cls.__name__}\n\n`{cls.__name__}({signature})`. Inputs: {inputs}.\n\n{text}\n"


def reference():
    types, parts = library_types(), [OPENING]
    assert sorted(" ".join(FAMILIES.values()).split()) == list(types), "every block belongs to one family"
    for family, names in FAMILIES.items():
        parts += [f"## {family}\n", *(entry(types[name]) for name in names.split())]
    return "\n".join(parts)


if __name__ == "__main__":
    Path(__file__).with_name("blocks.md").write_text(reference(), encoding="utf-8")
