"""`python -m agent` is `breathwatch`."""

import sys

from agent.cli import main

sys.exit(main())
