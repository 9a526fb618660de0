"""What is done to a nonlinear program before SCIP gets it, and to what SCIP says of it."""
