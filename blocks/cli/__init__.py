"""The `blocks` command."""

import click

from blocks.cli.compare import compare
from blocks.cli.draw import draw
from blocks.cli.listing import list_diagrams
from blocks.cli.run import run
from sparseid.console import Commands
from sparseid.version import __version__


@click.group(cls=Commands)
@click.version_option(__version__, prog_name="blocks")
def main() -> None:
    """Simulate, draw and compare control loops. NAME_OR_FILE is a shipped diagram or a TOML file."""


main.add_command(compare)
main.add_command(draw)
main.add_command(list_diagrams)
main.add_command(run)
