"""What all layers share: matrices, the objective, settings, errors, threads and stopping."""
