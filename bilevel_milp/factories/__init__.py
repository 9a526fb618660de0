"""Entries in Pyomo's `SolverFactory` and `TransformationFactory`."""
