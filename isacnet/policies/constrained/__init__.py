"""Goals with constraints: the rounds under multipliers, exact least rates, and the proof that some are out of reach."""
