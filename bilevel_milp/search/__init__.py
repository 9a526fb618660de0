"""Branch and bound. Nothing here knows of leaders and followers."""
