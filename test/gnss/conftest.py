import gzip

import numpy as np
import pytest

from gnss_ins_ukf.geodesy import gps_time


class Rtklib:
    """pyrtklib5, with NumPy arrays and this package's times."""

    def __init__(self, module, folder):
        self.c, self._folder = module, folder

    def time(self, time_ns):
        return self.c.gpst2time(*gps_time.to_week(time_ns))

    def doubles(self, values):
        values = [0.0] * values if isinstance(values, int) else np.ravel(values).tolist()
        array = self.c.Arr1Ddouble(len(values))
        for index, value in enumerate(values):
            array[index] = value
        return array

    @staticmethod
    def numbers(array, size):
        return np.array([array[index] for index in range(size)])

    def plain(self, path):
        """Return the name of an uncompressed copy."""
        if path.suffix != ".gz":
            return str(path)
        copy = self._folder / f"{path.parent.name}-{path.stem}"
        copy.write_bytes(gzip.decompress(path.read_bytes()))
        return str(copy)

    def read(self, *paths):
        observations, navigation = self.c.obs_t(), self.c.nav_t()
        for path in paths:
            self.c.readrnx(self.plain(path), 1, "", observations, navigation, self.c.sta_t())
        self.c.uniqnav(navigation)
        return observations, navigation


@pytest.fixture(scope="session")
def rtklib(tmp_path_factory):
    return Rtklib(pytest.importorskip("pyrtklib5"), tmp_path_factory.mktemp("rtklib"))
