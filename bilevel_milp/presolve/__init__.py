"""Reductions from one bilevel `Problem` to another."""
