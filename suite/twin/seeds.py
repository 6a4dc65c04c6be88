"""Random streams keyed by meaning, so that no number depends on what else is run."""

import hashlib
from copy import deepcopy
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from filterbench.models.numerics.streams import Streams


@dataclass(frozen=True)
class Seeds:
    """The randomness of some replicates. Runs for another `purpose` share none of it."""

    seed: int
    replicates: range
    purpose: str = "scoring"

    def sequences(self, meaning: str) -> list[np.random.SeedSequence]:
        """Return a seed for each replicate, for the use that `meaning` names, such as "truth"."""
        digest = hashlib.sha256(f"{self.purpose}:{meaning}".encode()).digest()
        words = np.frombuffer(digest[:16], dtype="<u4").tolist()
        return [np.random.SeedSequence(self.seed, spawn_key=(*words, i)) for i in self.replicates]

    def streams(self, meaning: str) -> Streams:
        """Return fresh generators from `sequences(meaning)`, one for each replicate."""
        return deepcopy(_unused_streams(self, meaning))


@lru_cache(maxsize=256)
def _unused_streams(seeds: Seeds, meaning: str) -> Streams:
    """Every entry needs the truths' streams, and seeding takes as long as a short run."""
    return Streams.from_seeds(seeds.sequences(meaning))
