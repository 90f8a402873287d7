"""The couplings, and the terms from which they are built."""
