"""Synthesis that follows the source."""
