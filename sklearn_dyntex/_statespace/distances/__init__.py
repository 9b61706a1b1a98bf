"""How far apart two systems are."""
