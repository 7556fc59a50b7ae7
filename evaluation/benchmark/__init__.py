"""The paper's protocol, run on every method."""
