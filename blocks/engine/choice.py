"""Which engine runs each stretch."""

import sys
import warnings
from collections import defaultdict
from functools import cached_property

from blocks.engine.machine import Machine
from blocks.engine.native import MOST_STRAIGHT, Native, plain_obstacles, python_clocks
from blocks.engine.source import is_foreign
from blocks.errors import SimulationWarning

TRIAL_SAMPLES = 200  # "auto" times this many in Python before it decides
SHORTEST_STRETCH = 30  # samples; below this, packing the state costs more than compiling saves
# A user's function may round differently when compiled. So that "auto" gives the same bits on every machine, this
# count of block calls in a run decides for such functions, and no stopwatch does.
CALLS_FOR_FOREIGN_CODE = 5_000_000

# Seconds spent in Python on each tick function: many short runs pay for compiling, as one long run does.
_spent: defaultdict[int, float] = defaultdict(float)


class Driver:
    """Runs a machine on the engine that the user asked for."""

    def __init__(self, machine: Machine, engine: str) -> None:
        self.machine, self.engine, self.used_compiled = machine, engine, False
        self._native: Native | None = None
        self._with_foreign: bool | None = None
        self._undecided = self._halted = False
        self._key = hash(machine.function.text)
        self._foreign = [name for name, slot in machine.program.slots.items() if any(map(is_foreign, slot.kernels))]

    @cached_property
    def obstacles(self) -> dict[str, str]:
        """The parts that cannot be compiled, and why. Users' functions are tried one block at a time."""
        found = plain_obstacles(self.machine)
        suspects = [name for name in self._foreign if name not in found]
        if suspects and python_clocks(self.machine, found) is not None and self._complaint_without(set(found)):
            found |= {name: why for name in suspects if (why := self._complaint_without({*found, *suspects} - {name}))}
        return found

    def _complaint_without(self, names: set[str]) -> str | None:
        return Native(self.machine, names).compile()

    def begin(self, end: int) -> None:
        """Get ready to run through tick `end`."""
        program, self._end, self._halted = self.machine.program, end, False
        calls = (end - self.machine.done) // program.shortest_period * len(program.slots)
        with_foreign = self.engine == "compiled" or not self._foreign or calls >= CALLS_FOR_FOREIGN_CODE
        if self.engine == "python" or (self._native and with_foreign == self._with_foreign):
            return
        self._native, self._with_foreign = None, with_foreign
        self._undecided = self.engine == "auto" and not (with_foreign and self._foreign)
        if not self._undecided:
            self._adopt(self._candidate())

    def advance(self, through: int) -> None:
        """Run the ticks up to `through`, which must lie within one stretch."""
        machine = self.machine
        while machine.done < through and not self._halted:
            if self._undecided:
                self._run_trial(through)
            elif self._native is None:
                machine.run(through)
            elif (due := min((c.next_after(machine.done) for c in self._python), default=through + 1)) == machine.due():
                machine.run(min(due, through))
            else:
                self._run_compiled(self._native, min(through, due - 1))

    def halt(self) -> None:
        """Return from `advance` after the present tick. Safe in a signal handler."""
        self._halted = True
        self.machine.halt()

    def _run_compiled(self, native: Native, through: int) -> None:
        samples = (through - self.machine.done) / self.machine.program.shortest_period
        if self.engine == "auto" and samples < SHORTEST_STRETCH and not self._foreign:
            self.machine.run(through)
        else:
            self.used_compiled |= self.machine.run(through, native.run)

    def _run_trial(self, through: int) -> None:
        machine, start = self.machine, self.machine.done
        shortest = machine.program.shortest_period
        machine.run(min(through, start + TRIAL_SAMPLES * shortest))
        if machine.done - start >= SHORTEST_STRETCH * shortest:
            self._undecided = False
            ahead = machine.python_seconds * (self._end - machine.done) / (machine.done - start)
            stake = _spent[self._key] = ahead + _spent[self._key]
            # Looking for the code imports numba, so only a run that could pay for loading it looks.
            is_loaded = "numba" in sys.modules
            if ahead > self._price("memory") and stake > self._price("memory" if is_loaded else "disk"):
                native = self._candidate()
                if native and stake > self._price(native.found_in()):
                    self._adopt(native)

    def _price(self, found_in: str | None) -> float:
        """Roughly the seconds until compiled code is ready."""
        blocks = len(self.machine.program.slots)
        loading = 0.6 + 2e-3 * blocks
        return {"memory": 4e-4 * blocks, "disk": loading, None: loading + 1 + 0.1 * min(blocks, MOST_STRAIGHT)}[
            found_in
        ]

    def _candidate(self) -> Native | None:
        without = set(self.obstacles) if self._with_foreign else {*plain_obstacles(self.machine), *self._foreign}
        clocks = python_clocks(self.machine, without)
        self._python = clocks or []
        return None if clocks is None else Native(self.machine, without)

    def _adopt(self, native: Native | None) -> None:
        if native and (complaint := native.compile()):
            warnings.warn(f"The diagram runs in Python, since {complaint}", SimulationWarning, stacklevel=2)
            native = None
        self._native = native
