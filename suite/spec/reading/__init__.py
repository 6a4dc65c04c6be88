"""From a file or from Python to a validated `Experiment`, with its grids and overrides resolved."""
