"""Nonlinear functions of a problem's columns: their values, derivatives and curvature."""
