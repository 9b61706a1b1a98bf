"""Endless video from the source's own frames: a walk among them, with joins at its jumps."""
