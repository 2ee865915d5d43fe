"""Recipes for the chest's motion: seismocardiogram and gyrocardiogram."""
