"""The paper's results as functions. Nothing here builds a model or calls a solver."""
