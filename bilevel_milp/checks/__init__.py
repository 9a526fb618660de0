"""Judge a point by re-solving the follower. Nothing here uses the KKT system or the search."""
