"""Robust mode: which edges to leave out."""
