"""The base block, the Formulation class, the registry, and the step from a Pyomo model to arrays."""
