"""Kinova's Kortex protocol: frames, messages and sessions."""
