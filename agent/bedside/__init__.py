"""What runs on the device at the bed: the daemon, and all that it is made of."""
