"""Controlled time evolution for Qiskit."""
