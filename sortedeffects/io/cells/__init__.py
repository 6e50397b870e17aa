"""Cells as people type them, in CSV or a spreadsheet, turned into typed columns."""
