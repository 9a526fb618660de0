"""From Pyomo to `Problem` and back: the components, the conversions and Pyomo's own solvers."""
