"""Fitting the scene to what real arms measured."""
