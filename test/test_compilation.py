import os
import subprocess
import sys

import pytest

from gnss_ins_ukf.jit import HAVE_NUMBA

pytestmark = pytest.mark.skipif(not HAVE_NUMBA, reason="Numba is not installed")

HELPER = "from gnss_ins_ukf.jit import kernel_helper\n@kernel_helper\ndef helper(): return {}\n"
KERNEL = """from gnss_ins_ukf.jit import kernel
from gnss_ins_ukf_helper import helper
@kernel
def answer(): return helper()
"""


def answer(folder, **environment):
    code = "import gnss_ins_ukf_kernel as k; print(k.answer())"
    inherited = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    done = subprocess.run(
        [sys.executable, "-B", "-c", f"import sys; sys.path.append({str(folder)!r}); {code}"],
        capture_output=True, text=True, check=True, env={**inherited, **environment},
    )  # fmt: skip
    return int(done.stdout), "compiling" in done.stderr


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "gnss_ins_ukf_kernel.py").write_text(KERNEL)
    (tmp_path / "gnss_ins_ukf_helper.py").write_text(HELPER.format(1))
    return tmp_path


def test_a_compile_is_announced_cached_and_redone_when_a_helper_changes(folder):
    assert [answer(folder), answer(folder)] == [(1, True), (1, False)]
    (folder / "gnss_ins_ukf_helper.py").write_text(HELPER.format(2))
    assert answer(folder) == (2, True)


def test_a_read_only_installation_caches_at_home_or_not_at_all(folder):
    blocked = folder / "__pycache__"
    blocked.touch()  # A file in the folder's place stops even root from writing there.
    home = str(folder / "cache")
    assert [answer(folder, XDG_CACHE_HOME=home) for _ in range(2)] == [(1, True), (1, False)]
    assert answer(folder, XDG_CACHE_HOME=str(blocked / "cache")) == (1, True)


AFTER_WARM_UP = """import gc, numba
from gnss_ins_ukf.config import load_config
from gnss_ins_ukf.navigation.offline import OfflineRun
from gnss_ins_ukf.navigation.warm_up import warm_up
from gnss_ins_ukf.sim import GnssModel, ImuModel, Scenario, simulate

def loaded():
    kernels = (k for k in gc.get_objects() if isinstance(k, numba.core.dispatcher.Dispatcher))
    return {(k.py_func.__name__, types) for k in kernels for types in k.signatures}

gnss = GnssModel(rate_hz=1, reflected_share=0.7)
drive = simulate(Scenario("land", 50, 10, imu=ImuModel(rate_hz=25), gnss=gnss))
records = list(drive.imu()), list(drive.gnss()), list(drive.wheel())
warm_up(load_config("land"))
before = loaded()
OfflineRun(load_config("land"), *records).track()
print(*sorted(name for name, _ in loaded() - before))
"""


def test_after_the_warm_up_no_compile_stalls_a_live_node():
    done = subprocess.run([sys.executable, "-c", AFTER_WARM_UP], capture_output=True, text=True)
    assert (done.returncode, done.stdout.split()) == (0, []), done.stderr
