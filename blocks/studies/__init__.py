"""Monte Carlo studies: diagram → cases → runs on workers → outcomes → estimates with intervals → tables and plots."""
