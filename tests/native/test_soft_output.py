"""The kernels for LLRs and for crowding, on every runner."""

import pytest
import torch
from hypothesis import Phase, given, settings

from native.checks import assert_close
from ops import test_crowding
from ops.test_soft_output import CASES, problem
from scdma_ext._ops.crowding import faded_crowding
from scdma_ext._ops.soft_output import in_kernel, in_torch


def check(runner, arguments):
    with runner.in_use():
        llr = in_kernel(*arguments)
    assert_close(llr, in_torch(*arguments))


@settings(max_examples=12, phases=[Phase.generate])
@given(case=CASES)
def test_random_cases(runner, case):
    check(runner, problem(**case))


@pytest.mark.parametrize(("modulation", "general"), [("bpsk", False), ("4pam", True), ("16qam", True)])
def test_each_kernel_with_teams_of_several_warps(runner, modulation, general):
    check(runner, problem(modulation, torch.float32, 3, 0, False, general, general, general, size=(290, 270)))


@test_crowding.CASES
@pytest.mark.parametrize("size", [(9, 7), (290, 270)])
def test_crowding_of_faded_signatures(runner, dtype, modulation, is_complex, snr_db, size):
    link = test_crowding.faded(dtype, modulation, is_complex, snr_db, size, frames=3)
    with runner.in_use():
        measured = faded_crowding(link)
    test_crowding.check(link, measured)
