"""From the outcomes of runs to tables and verdicts."""
