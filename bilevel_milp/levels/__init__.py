"""Linear problems with any number of levels. The check shares the exact search of `level`."""
