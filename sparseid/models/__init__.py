"""Models: their terms, equations, simulation and file format. Nothing here fits data."""
