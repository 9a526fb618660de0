"""The check of a problem with nonlinear terms."""
