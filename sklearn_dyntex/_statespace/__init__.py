"""The mathematics: pure functions on arrays, and the immutable record of a system.

Frames and states are rows, so a clip is ``(n_frames, n_features)`` and one step of the dynamics
is ``states @ transition.T``. A boolean array ``starts`` marks the first frame of each take.
"""
