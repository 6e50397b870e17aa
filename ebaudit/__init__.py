"""Audit studies from design to verdict."""
