"""Mathematics that knows no mesh: ragged arrays, quadrature, hashes and graphs."""
