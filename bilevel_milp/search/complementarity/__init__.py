"""The tree's plug-ins for linear programs with complementarity constraints (LPCCs)."""
