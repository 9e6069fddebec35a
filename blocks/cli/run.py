"""`blocks run`"""

from pathlib import Path

import click

from blocks.cli import shared
from blocks.errors import Interrupted, SimulationError
from blocks.log import Log
from blocks.storage.diagram_file import load_with_settings, locate
from blocks.summary import Summary, summarise
from sparseid.console import fail, show, show_json, warn
from sparseid.files import refuse_overwriting

FILES = ("log.csv", "model.json", "report.html")


@click.command()
@shared.diagram
@shared.until
@click.option("--seed", type=int, default=0, show_default=True, help="Fixes all noise and dither.")
@shared.settings
@shared.engine
@shared.allow_fmu
@shared.out
@shared.as_json
def run(
    name: str,
    until: float | None,
    seed: int,
    settings: tuple[str, ...],
    engine: str,
    allow_fmu: bool,
    out: Path | None,
    as_json: bool,
) -> None:
    """Simulate a diagram, and show what its identifier found."""
    diagram = load_with_settings(name, settings, allow_fmu)
    if out:
        refuse_overwriting([out / file for file in FILES], [locate(name)])
    try:
        log = diagram.run(until, seed, engine)
    except (SimulationError, Interrupted) as stop:
        message = str(stop) if isinstance(stop, SimulationError) else "Interrupted."
        if out and stop.log:
            _write(out, stop.log, summarise(stop.log), message)
        fail(message, 2 if isinstance(stop, SimulationError) else 130)
    summary = summarise(log)
    for warning in summary.warnings:
        warn(warning)
    if as_json:
        show_json(summary.to_dict())
    else:
        show(str(summary))
    if out:
        _write(out, log, summary)


def _write(out: Path, log: Log, summary: Summary, failure: str | None = None) -> None:
    log.to_csv(out / "log.csv")
    if summary.model:
        summary.model.save(out / "model.json")
    show(f"Wrote the results to {out}.", err=True)
