"""Pictures in, poses out."""
