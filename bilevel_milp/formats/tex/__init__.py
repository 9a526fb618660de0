"""A model as LaTeX, with each indexed row written once.

Pyomo's own printer calls each rule with a symbolic index, which fails on a rule that looks up a
dict or has an `if`. So the general row is found here from the rows that the rule made.
"""
