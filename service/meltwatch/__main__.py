import sys

from meltwatch.cli import main

sys.exit(main())
