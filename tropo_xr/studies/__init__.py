"""Whole studies, as functions that compute and return data: `report` draws it, and `cli` prints it."""
