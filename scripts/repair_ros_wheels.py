"""Point the CMake exports of the ROS 2 wheels at this environment's Python and NumPy headers.

As published, they name include folders of the machine that built them.
"""

import re
import sys
import sysconfig
from pathlib import Path

import numpy as np


def local_folder(match: re.Match[str]) -> str:
    return np.get_include() if "numpy" in match[0] else sysconfig.get_path("include")


for path in Path(sys.prefix).glob("share/*/cmake/*.cmake"):
    text = path.read_text()
    repaired = re.sub(r'/opt/python/cp3[^;"]*', local_folder, text)
    if repaired != text:
        path.write_text(repaired)
