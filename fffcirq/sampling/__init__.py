"""Taking shots: the circuits, the calls to a sampler, and the rounds of a run."""
