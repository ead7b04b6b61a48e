"""The search under prices: one board, with moves for covers from below and moves for factors that may cover zeros."""
