"""Recipes that listen to a stethoscope. Training alone imports the `*_network` modules."""
