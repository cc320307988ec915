"""The one resampling loop, and the programs that it runs."""
