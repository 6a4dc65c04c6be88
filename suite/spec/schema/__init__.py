"""The tables of an experiment file: their keys, types and limits."""
