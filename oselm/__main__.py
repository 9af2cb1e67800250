"""`python -m oselm` is the `oselm` command."""

import sys

from oselm.scripts.cli import main

sys.exit(main())
