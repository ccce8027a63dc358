"""What a run needs of its machine: MPI, threads, memory, clocks, signals, files and text, and a list of warnings."""
