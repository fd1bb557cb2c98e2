"""`breathwatch clips`: listing, marking, packing and scoring the clips that the daemon has saved."""
