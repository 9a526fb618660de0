"""Tests of a floating-point solver's answer against the program's own data."""
