"""The probe for a prior, on a detector whose LLRs also change their scale when they are given one."""

import pytest

import scdma_ext as sx
from scdma_ext._detector.adapter import from_callable
from scdma_ext._detector.llr_check import check_llrs

SIGNATURE = sx.Signature.peg(12, 12, 3)


@pytest.mark.parametrize("log_slope", [-0.7, 0.7])
@pytest.mark.parametrize("snr_db", [6, 12, 20])
def test_the_probe_tells_posterior_llrs_from_extrinsic_ones(log_slope, snr_db):
    detector = sx.STPGDetector(4, "layered")
    detector._log_slopes.fill_(log_slope)

    def extrinsic(y, system, prior=None, **link):
        return detector.llr(y, system, prior=prior, **link) - (0 if prior is None else prior)

    def check(given):
        check_llrs(from_callable(given, "mine").for_decoder(2), SIGNATURE, sx.Channel(), snr_db, with_prior=True)

    check(detector)
    with pytest.raises(ValueError, match="do not include the prior"):
        check(extrinsic)
