"""Sizes, power and tests for matched audits."""
