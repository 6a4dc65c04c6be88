"""The tables of a run, their files, and the folder that holds them."""
