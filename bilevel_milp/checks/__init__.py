"""The check of a point, by solving the followers again. It uses no search and no oracle."""
