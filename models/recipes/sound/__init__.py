"""Recipes for heart sounds from a stethoscope: the phonocardiogram."""
