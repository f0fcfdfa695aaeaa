"""`python -m structgm` is the `structgm` command."""

import sys

from structgm.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
