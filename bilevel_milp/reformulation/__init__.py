"""From a bilevel `Problem` to single-level programs."""
