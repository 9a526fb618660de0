"""The models, the specialised methods and the targets of benchmarks/applied.py."""
