"""Diagram files and checkpoints."""
