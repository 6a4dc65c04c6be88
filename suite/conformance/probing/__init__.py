"""Running a filter on small problems, called probes, and recording what it shows."""
