"""From a diagram's graph to its schedule: what runs, in which order, and at which ticks."""
