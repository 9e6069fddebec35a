"""Reusable loop configurations, installed as `blocks.diagrams`."""
