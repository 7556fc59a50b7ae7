"""How far the real cell may differ from its scene."""
