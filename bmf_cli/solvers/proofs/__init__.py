"""Lower bounds on the cost: one module for each argument, and the prover that shares work among them."""
