"""Filters that carry equally weighted members."""

from filterbench.filters.ensemble.base import EnsembleFilter

__all__ = ["EnsembleFilter"]
