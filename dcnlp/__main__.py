"""`python -m dcnlp` is the `dcnlp` command."""

import sys

from dcnlp.cli import main

if __name__ == "__main__":
    sys.exit(main())
