"""Single-level optimisation on HiGHS. Nothing here knows of Pyomo, leaders or followers."""
