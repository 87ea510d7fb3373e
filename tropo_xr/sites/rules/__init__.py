"""The rules of a batch: each value's map or formula, in either set of models."""
