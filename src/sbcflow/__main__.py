import sys

from sbcflow._cli import main

sys.exit(main())
