"""Reading a table of observations, in any of the formats."""
