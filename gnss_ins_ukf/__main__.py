import sys

from gnss_ins_ukf.cli.main import main

sys.exit(main())
