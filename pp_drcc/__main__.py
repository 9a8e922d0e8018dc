"""`python -m pp_drcc` is the `pp-drcc` command."""

import sys

from pp_drcc.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
