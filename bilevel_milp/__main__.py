"""`python -m bilevel_milp` is the `bilevel-milp` command."""

import sys

from bilevel_milp.cli import main

if __name__ == "__main__":
    sys.exit(main())
