import sys

from tmexplore.cli import main

sys.exit(main())
