"""The receiving end: every bed on a broker in one place, and a person's commands to a bed."""
