"""ARFIMA with a random number of breaks in the level, the slope and the variance."""
