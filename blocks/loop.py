"""The feedback loop of the paper's Fig. 1."""

from collections.abc import Collection
from fractions import Fraction
from typing import Any

from blocks import wiring
from blocks.block import Block
from blocks.diagram import Diagram, as_block
from blocks.library.arithmetic import Sum
from blocks.library.sources import Constant


def feedback_loop(
    plant: Any,
    controller: Any,
    reference: Any = None,
    noise: Any = None,
    dither: Any = None,
    identifier: Any = None,
    *,
    period: float | Fraction | str | None = None,
    until: float | None = None,
    title: str = "",
) -> Diagram:
    """Fig. 1: `input` = `controller` + `dither` drives `plant`, and `error` = `reference` − `plant`.

    The controller, the dither and the identifier get the signals that their inputs name: `r`, `r_next`, `y`, `e`,
    `u` (the input really applied) and `model`. A controller with any other single input gets the error. The period is
    the one that the plant or the controller brings, or else 1. Without a reference, the loop regulates to 0.
    """
    optional = dict(zip(wiring.PLACES[2:], (reference, noise, dither, identifier), strict=True))
    given = {"plant": plant, "controller": controller} | {
        n: block for n, block in optional.items() if block is not None
    }
    blocks = {name: as_block(name, block) for name, block in given.items()}
    loop = Diagram(loop_period(blocks) if period is None else period, until=until, title=title)
    loop.layout = wiring.FEEDBACK_LOOP
    for name, (block, sources) in loop_parts(blocks).items():
        loop.add(name, block, **sources)
    return loop


def loop_period(blocks: dict[str, Block]) -> float:
    return blocks["controller"].own_period or blocks["plant"].own_period or 1


def loop_parts(blocks: dict[str, Block], wired: Collection[str] = ()) -> dict[str, tuple[Block, dict[str, str]]]:
    """The loop's blocks, but those that are `wired` already, and its sums, each with its sources."""
    blocks = blocks | {"reference": blocks.get("reference", Constant(0))}
    sums: dict[str, tuple[Block, dict[str, str]]] = {}
    if wiring.noise_is_added(blocks["plant"], blocks):
        sums["output"] = Sum("++"), {"a": "plant", "b": "noise"}
    sums["error"] = Sum("+-"), {"a": "reference", "b": "output" if sums else "plant"}
    dithered = "dither" in blocks
    sums["input"] = (Sum("++"), {"a": "controller", "b": "dither"}) if dithered else (Sum("+"), {"a": "controller"})
    names, present = [name for name in wiring.PLACES if name in blocks and name not in wired], {*blocks, *sums}
    return {name: (blocks[name], wiring.loop_sources(name, blocks[name], present)) for name in names} | sums
