"""``python -m wdnrel``."""

import sys

from wdnrel.cli import main

if __name__ == "__main__":
    sys.exit(main())
