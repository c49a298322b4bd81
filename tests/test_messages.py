"""Messages carry the names of arguments as data, which the command line shows as flags."""

import pickle

import pytest

import scdma_ext as sx
from scdma_ext._messages import Argument, message_of


def test_an_error_names_its_argument_also_after_a_trip_to_a_worker():
    with pytest.raises(ValueError, match=r"^rician_k must be from") as caught:
        sx.Channel("rayleigh", rician_k=-1)
    for error in caught.value, pickle.loads(pickle.dumps(caught.value)):
        assert str(error) == str(caught.value)
        assert [part.name for part in message_of(error).parts if isinstance(part, Argument)] == ["rician_k"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--fading rayleigh --rician-k -1", "--rician-k must be from"),
        ("--code 48,24 --code-iterations 9999999999", "--code-iterations must be at most"),
        ("--detector bp --half", "--half has no effect on bp; leave it out\n"),
    ],
)
def test_a_command_shows_its_flag(scdma, options, message):
    assert message in scdma(f"simulate --users 24 {options}").err


@pytest.mark.parametrize("name", ["snr_db must", "a bp_detect b", "give lifting=3", "(--variable x"])
def test_a_users_text_is_never_rewritten(scdma, tmp_path, name):
    (tmp_path / name).write_text("no matrix")
    for option in "--signature", "--code":
        assert f"error: {name}" in scdma(f"simulate --detector bp {option} '{name}'").err
