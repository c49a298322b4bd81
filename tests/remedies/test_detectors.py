"""What the messages of the detectors advise, followed to the letter."""

import warnings

import pytest
import torch

import scdma_ext as sx
from advice import refused
from cases import error_rate, randn

ops = torch.ops.scdma_ext
SIGNATURE = sx.Signature.peg(8, 12, 2)
X, Y = sx.transmit(SIGNATURE, 5, snr_db=30, seed=0)
GAMMA = [2e-4] * 3


def decides(x, llr, modulation=None):
    return torch.equal(llr < 0, sx.to_bits(x, modulation) == 1)


def test_one_noise_level_and_one_kind_of_gains():
    ones = {"user_gains": torch.ones(8), "edge_gains": torch.ones(24)}
    refused("give exactly one of snr_db and noise_var", sx.bp_detect, Y, SIGNATURE, snr_db=30, noise_var=1)
    refused("give user_gains or edge_gains, not both", sx.bp_detect, Y, SIGNATURE, snr_db=30, **ones)
    for name, gains in ones.items():
        assert decides(X, sx.bp_detect(Y, SIGNATURE, snr_db=30, **{name: gains}))


def test_a_noise_level_for_each_frame():
    levels = torch.linspace(0.5, 2, 5)
    refused("one for each frame is [5, 1]", sx.bp_detect, Y / 30, SIGNATURE, noise_var=levels)
    alone = [sx.bp_detect(y / 30, SIGNATURE, noise_var=level) for y, level in zip(Y, levels, strict=True)]
    torch.testing.assert_close(sx.bp_detect(Y / 30, SIGNATURE, noise_var=levels.view(5, 1)), torch.stack(alone))


def test_a_matrix_of_gains_is_given_as_edge_gains():
    gains = randn(5, 12, 8, dtype=torch.float32).sign()
    y = 30 * ((gains * SIGNATURE.to_dense()) @ X[..., None])[..., 0]
    remedy = "be given as edge_gains of chips x users [5, 12, 8]"
    refused(remedy, sx.bp_detect, y, SIGNATURE, snr_db=30, user_gains=gains)
    assert decides(X, sx.bp_detect(y, SIGNATURE, snr_db=30, edge_gains=gains))


def test_complex_samples_get_a_complex_modulation_or_signature():
    x, y = sx.transmit(SIGNATURE, 5, snr_db=30, seed=0, modulation="qpsk")
    remedy = "name a complex modulation, or make the signature complex with .to(torch.complex64)"
    refused(remedy, sx.bp_detect, y, SIGNATURE, snr_db=30)
    assert decides(x, sx.bp_detect(y, SIGNATURE, snr_db=30, modulation="qpsk"), "qpsk")
    assert decides(X, sx.bp_detect(Y + 1j, SIGNATURE.to(torch.complex64), snr_db=30))

    refused("make one with modulation='qpsk'", sx.STPGDetector(), y, SIGNATURE, snr_db=30, modulation="qpsk")
    assert decides(x, sx.STPGDetector(modulation="qpsk").llr(y, SIGNATURE, snr_db=30, modulation="qpsk"), "qpsk")


def test_the_keywords_of_simulate_are_translated():
    channel = sx.Channel("rayleigh", antennas=2, modulation="qpsk")
    refused("give snr_db=channel.snr_db(system, ebn0_db)", sx.transmit, SIGNATURE, 1, ebn0_db=3)
    for keyword in ({"channel": channel}, {"fading": "rayleigh"}):
        remedy = "actual, known = channel.draw(system, frames), and give **actual to transmit and **known to a detector"
        refused(remedy, sx.bp_detect, Y, SIGNATURE, snr_db=3, **keyword)
    snr_db, (actual, known) = channel.snr_db(SIGNATURE, 0), channel.draw(SIGNATURE, 2000, seed=0)
    x, y = sx.transmit(SIGNATURE, 2000, snr_db=snr_db, seed=0, **actual)
    ber = ((sx.bp_detect(y, SIGNATURE, snr_db=snr_db, iterations=5, **known) < 0) != sx.to_bits(x, "qpsk")).double()
    (point,) = sx.simulate(SIGNATURE, "bp", ebn0_db=0, channel=channel, iterations=5, min_errors=1000, progress=False)
    assert ber.mean().item() == pytest.approx(point.ber, rel=0.15)


def test_every_keyword_that_is_offered_is_taken():
    message = refused("'max_log'; besides its own arguments", sx.ep_detect, Y, SIGNATURE, snr_db=30, max_log=True)
    offered = dict.fromkeys(message.split(" takes ")[1].split(", "))
    assert len(offered) == 6
    assert decides(X, sx.ep_detect(Y, SIGNATURE, **offered | {"snr_db": 30}))


def test_a_codebook_goes_to_bp():
    book = sx.Codebook.built_in()
    x, y = sx.transmit(book, 5, snr_db=30, seed=0)
    refused("use bp_detect", sx.stpg_detect, y, book, GAMMA, 2, snr_db=30)
    assert decides(x, sx.bp_detect(y, book, snr_db=30), book)


@pytest.mark.parametrize("detect", [sx.bp_detect, sx.ep_detect])
def test_8psk_goes_to_bp_or_ep(detect):
    link = {"snr_db": 30, "modulation": "8psk"}
    x, y = sx.transmit(SIGNATURE, 5, seed=0, **link)
    refused("use bp_detect or ep_detect", sx.stpg_detect, y, SIGNATURE, GAMMA, 2, **link)
    assert decides(x, detect(y, SIGNATURE, **link), "8psk")


@pytest.mark.parametrize("module", [sx, sx.reference])
def test_crowded_chips_go_to_ep(module):
    signature = sx.Signature.near_regular(50, 100, 25)
    x, y = sx.transmit(signature, 5, snr_db=20, seed=0)
    refused("use the detector ep", module.bp_detect, y, signature, snr_db=20)
    assert decides(x, sx.detect(y, signature, "ep", snr_db=20).llr)


@pytest.mark.usefixtures("brief_validation")
def test_the_papers_detector_is_trained_at_the_snr_where_it_overshoots():
    signature, detector = sx.Signature.gallager(60, 50, 6), sx.STPGDetector(4)
    with pytest.warns(RuntimeWarning, match="train it at this SNR"):
        assert error_rate(detector, signature, 22, 100) > 0.2
    sx.train(detector, signature, 22, batches=15, batch_size=32, learning_rate=3e-3)
    with warnings.catch_warnings(action="error"):
        assert error_rate(detector, signature, 22, 100) < 0.05


def test_what_is_on_another_device_is_moved():
    """The meta device stands in for a GPU. It computes shapes alone."""
    signature, detector, code = SIGNATURE.to("meta"), sx.STPGDetector(3, "layered"), sx.LDPC.generate(12)
    refused("but the signature is on meta; move one with .to()", sx.bp_detect, Y, signature, snr_db=30)
    y = Y.to("meta")
    refused("detector is on device cpu, but the signature is on meta; move one", detector, y, signature, snr_db=30)
    refused("but the code is on cpu; move one with .to()", code.decode, y)
    for result in (sx.bp_detect(y, signature, snr_db=30), detector.to("meta")(y, signature, snr_db=30)):
        assert (result.device.type, result.shape) == ("meta", X.shape)
    assert code.to("meta").decode(y).shape == y.shape


def test_an_op_takes_a_signatures_own_graph():
    def detect(graph):
        return ops.bp_detect(Y, graph, 8, 2, 22 * SIGNATURE.values, 5)

    refused("graph must be a Signature.graph", detect, SIGNATURE.indices.int())
    refused("it must be an unaltered Signature.graph", detect, SIGNATURE.graph + 1)
    assert decides(X, detect(SIGNATURE.graph))


def test_fewer_frames_fit_the_memory():
    """The first size is beyond any address space, so nothing is ever touched."""

    def detect(frames):
        y, steps = Y[0].expand(frames, -1), torch.tensor(GAMMA)
        return ops.stpg_detect(y, SIGNATURE.graph, 8, 22 * SIGNATURE.values, steps, torch.tensor(2.0))

    refused("pass fewer frames at a time", detect, 2**50)
    assert decides(X[0].expand(3, -1), detect(3))
