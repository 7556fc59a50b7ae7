"""Pictures, videos and the replay in a browser."""
