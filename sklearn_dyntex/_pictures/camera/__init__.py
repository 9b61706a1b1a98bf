"""The motion of the camera, as opposed to that of the texture."""
