"""Bilevel feasible points for any method."""
