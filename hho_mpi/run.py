"""`python -m hho_mpi.run`: solve a case."""

import sys

from hho_mpi.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["run", *sys.argv[1:]]))
