"""`python -m kansalab` is the command."""

import sys

from kansalab._shadowing import check_not_shadowed

if __name__ == "__main__":
    check_not_shadowed("dashboard")
    from dashboard.cli import main

    sys.exit(main())
