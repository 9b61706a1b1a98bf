"""Clips that change from one texture to another."""
