import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gnss_ins_ukf.config import Config, load_config
from gnss_ins_ukf.config.schema import settings_of
from gnss_ins_ukf.errors import InputError

SETTINGS = list(settings_of(Config))


def test_layers_weakest_first(tmp_path):
    file = tmp_path / "mine.yaml"
    file.write_text("profile: land\nimu: {grade: tactical, gyro_noise: 1.0e-6}\nfilter: ukf\n")
    config = load_config(None, {"filter": "EKF", "gnss.lever_arm": "[1, 2.5, -3]"}, file)
    assert (config.filter, config.aiding.nhc, config.gnss.lever_arm) == ("ekf", True, (1, 2.5, -3))
    assert (config.imu.gyro_noise, config.imu.accel_noise) == (1e-6, 3e-4)


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("gnss.leverarm", "1", "did you mean 'gnss.lever_arm'"),
        ("zupt", "true", "did you mean 'aiding.zupt'"),
        ("filter", "kalman", "one of ekf, ukf"),
        ("gnss.lever_arm", "1,2", "needs 3 values"),
        ("sigma.w0", "1", "at most 0.99"),
        ("sigma.kappa", "-17", "at least -16.9"),
        ("sigma.mu1", "0", "at least 0.05"),
        ("sigma.alpha", "nan", "must be a number"),
        ("aiding.nhc", "maybe", "true or false"),
        ("pseudolites.positions", "1,2", "three values for each"),
    ],
)
def test_mistakes_are_named(key, value, words):
    with pytest.raises(InputError, match=re.escape(words)):
        load_config(overrides={key: value})


def test_every_default_is_valid():
    assert [item.validate(item.default) for item in SETTINGS] == [item.default for item in SETTINGS]


@given(
    st.sampled_from(SETTINGS), st.text(max_size=8) | st.floats() | st.lists(st.floats(), max_size=4)
)
def test_any_value_is_taken_as_its_type_or_refused_by_name(item, value):
    try:
        taken = item.validate(value)
    except InputError as error:
        assert item.key in str(error)
    else:
        assert isinstance(taken, tuple if item.is_list else item.kind)
