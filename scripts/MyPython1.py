"""The competition's entry point: python MyPython1.py CASE SECONDS DIVISION NETWORK_NAME ALLOW_SWITCHING"""

import sys

from goc3solve.__main__ import main

if __name__ == "__main__":
    sys.argv[1:1] = ["harness", "--"]
    main()
