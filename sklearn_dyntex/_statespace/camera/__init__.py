"""Only what old pickles ask for. Camera tracking is in ``_pictures.camera``."""
