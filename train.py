"""The same as `dissensus train`. See `python train.py --help`."""

import sys

from dissensus.cli.main import main

if __name__ == "__main__":
    main(["train", *sys.argv[1:]])
