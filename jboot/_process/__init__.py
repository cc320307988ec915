"""The process that jboot runs in: its warnings, its limits, its forks, and results that leave it."""
