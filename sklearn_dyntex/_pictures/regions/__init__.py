"""Divide a frame into regions of one texture each."""
