"""Random streams keyed by meaning, so that no number depends on what else is run."""

import hashlib
from dataclasses import dataclass

import numpy as np

from filterbench.models.streams import Streams


@dataclass(frozen=True)
class Seeds:
    """The randomness of some replicates. Runs for another `purpose` share none of it."""

    seed: int
    replicates: range
    purpose: str = "scoring"

    def sequences(self, meaning: str) -> list[np.random.SeedSequence]:
        digest = hashlib.sha256(f"{self.purpose}:{meaning}".encode()).digest()
        words = np.frombuffer(digest[:16], dtype="<u4").tolist()
        return [np.random.SeedSequence(self.seed, spawn_key=(*words, i)) for i in self.replicates]

    def streams(self, meaning: str) -> Streams:
        return Streams.from_seeds(self.sequences(meaning))
