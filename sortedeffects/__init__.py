"""Sorted causal effects."""
