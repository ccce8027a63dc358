"""`python -m hho_mpi`, and `hho-mpi`."""

import sys

from hho_mpi.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
