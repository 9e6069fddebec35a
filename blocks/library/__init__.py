"""The block library, one family to a file."""
