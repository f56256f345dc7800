"""The `testbed` command line, for running from a checkout."""

from testbed.cli import main

if __name__ == "__main__":
    main()
