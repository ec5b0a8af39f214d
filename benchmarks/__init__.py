"""Benchmarks that give every published figure. Run ``python -m benchmarks --help``."""
