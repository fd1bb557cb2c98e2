"""Files of raw frames: Acconeer's `.h5` and `.npz`, and TI's DCA1000 captures."""
