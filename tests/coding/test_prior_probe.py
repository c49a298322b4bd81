"""The probe for a prior, on a detector whose LLRs also change their scale when they are given one."""

import pytest

import scdma_ext as sx
from scdma_ext._coding import check_detector

LINK = sx.CodedLink(sx.Signature.peg(12, 12, 3), sx.LDPC.generate(48))


@pytest.mark.parametrize("log_slope", [-0.7, 0.7])
@pytest.mark.parametrize("snr_db", [6, 12, 20])
def test_the_probe_tells_posterior_llrs_from_extrinsic_ones(log_slope, snr_db):
    detector = sx.STPGDetector(4, "layered")
    detector._log_slopes.fill_(log_slope)

    def extrinsic(y, system, prior=None, **link):
        return detector.llr(y, system, prior=prior, **link) - (0 if prior is None else prior)

    settings = {"passes": 2, "channel": sx.Channel(), "snr_db": snr_db}
    check_detector(LINK, detector, "posterior", **settings)
    with pytest.raises(ValueError, match="do not include the prior"):
        check_detector(LINK, extrinsic, "extrinsic", **settings)
