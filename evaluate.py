"""The same as `dissensus evaluate`. See `python evaluate.py --help`."""

import sys

from dissensus.cli.main import main

if __name__ == "__main__":
    main(["evaluate", *sys.argv[1:]])
