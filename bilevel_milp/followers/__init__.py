"""Follower oracles: what does the follower do at this decision?"""
