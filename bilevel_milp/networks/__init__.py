"""Followers that each take a shortest path: how they are recognised, and what that allows."""
