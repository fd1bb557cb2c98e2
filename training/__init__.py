"""Makes the detector's weights from seeds alone. It is not in the wheel."""
