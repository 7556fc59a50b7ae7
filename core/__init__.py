"""What every layer shares: poses, errors, compiled kernels and safe files."""
