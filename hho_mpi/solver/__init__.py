"""The distributed solve. `steady` is its entry; `nonlinear` calls `linear`, and both work on `system`."""
