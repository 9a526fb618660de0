"""One file a method. Each assembles reductions, oracles and plug-ins from the floors below."""
