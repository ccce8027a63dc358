"""The sections of a case, a file for each. After a change, renew the docs as `hho_mpi.case.manual` says."""
