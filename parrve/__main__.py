import sys

from parrve.cli import main

sys.exit(main())
