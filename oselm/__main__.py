"""`python -m oselm` is the `oselm` command."""

import sys

from oselm.cli.main import main

sys.exit(main())
