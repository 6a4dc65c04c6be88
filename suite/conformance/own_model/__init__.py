"""`check --on`: a filter with its own model, held to the system that an experiment states."""
