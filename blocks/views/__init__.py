"""What a run looks like: plots of its log, and its report."""
