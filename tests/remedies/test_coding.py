"""What the messages of codes and coded links advise, followed to the letter."""

import warnings
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
import torch

import idma
import scdma_ext as sx
from advice import refused
from codes import noisy_words, random_bits
from scdma_ext._cli.column_lists import parse_columns
from scdma_ext._coding import named_code

HAMMING = np.array([[1, 1, 0, 1, 1, 0, 0], [1, 0, 1, 1, 0, 1, 0], [0, 1, 1, 1, 0, 0, 1]])
CODE, SIGNATURE = sx.LDPC.generate(40), sx.Signature.peg(4, 4, 2, weights="phases")
BP = partial(sx.bp_detect, iterations=3)


def test_a_code_that_would_take_too_long_is_made_shorter_or_of_a_lower_rate():
    refused("choose a shorter code or a lower rate", sx.LDPC.generate, 60_000, 0.9999)
    assert sx.LDPC.generate(600, 0.99).k == 594


def has_the_checks(code, matrix):
    words = code.encode(torch.eye(code.k)).numpy()
    return code.k == matrix.shape[1] - len(matrix) and not (words @ matrix.T % 2).any()


def carries_its_bits(code, detector=BP, passes=2):
    link, bits = sx.CodedLink(SIGNATURE, code), random_bits(3, 4, code.k)
    y = sx.transmit(SIGNATURE, bits=link.encode(bits), snr_db=10, seed=0)[1]
    return torch.equal(link.decode(y, detector, passes, snr_db=10) < 0, bits == 1)


def own_code(decode, encode=CODE.encode):
    return SimpleNamespace(n=CODE.n, k=CODE.k, encode=encode, decode=decode)


def information(llr):
    return CODE.decode(llr, output="information")


def test_a_matrix_is_transposed_and_its_information_columns_are_chosen():
    refused("if they are bits, transpose it", sx.LDPC, HAMMING.T)
    refused("leave it out to have them chosen", sx.LDPC, HAMMING, information=[0, 1, 3, 4])
    assert has_the_checks(sx.LDPC(HAMMING), HAMMING)


def test_a_file_is_loaded(tmp_path):
    sx.Signature.from_dense(HAMMING).save(path := tmp_path / "code.alist")
    refused("read a file with LDPC.load", sx.LDPC, path)
    refused("as from LDPC.load", sx.CodedLink, SIGNATURE, path)
    assert has_the_checks(sx.LDPC.load(path), HAMMING)
    assert carries_its_bits(sx.LDPC.load(path))


def test_a_table_of_shifts_gets_its_lifting(tmp_path):
    np.save(path := tmp_path / "shifts.npy", [[2, 3]])
    refused("give lifting=", sx.LDPC.load, path)
    assert has_the_checks(sx.LDPC.load(path, lifting=5), np.hstack([np.roll(np.eye(5), s, axis=1) for s in (2, 3)]))


def test_a_generated_code_takes_no_lifting():
    refused("is a generated code; leave it out", named_code, "40,20", lifting=5)
    assert has_the_checks(named_code("40,20"), CODE.matrix.toarray())


def test_a_scale_goes_with_min_sum():
    words, llr = noisy_words(CODE, 20, 7)
    refused("it needs rule='min-sum'", CODE.decode, llr, scale=0.7)
    assert torch.equal(CODE.decode(llr, scale=0.7, rule="min-sum") < 0, words == 1)


def test_a_detector_is_a_function_or_a_module():
    refused("such as bp_detect, or an STPGDetector", carries_its_bits, CODE, None)
    assert carries_its_bits(CODE, sx.bp_detect)
    assert carries_its_bits(CODE, sx.STPGDetector(5, "layered"))


def test_a_detectors_llrs_are_negated_or_given_their_prior():
    def bler(detector):
        return sx.simulate(SIGNATURE, detector, 10, code=CODE, passes=2, max_bits=400, progress=False)[0].bler

    def opposite(y, system, prior=None, **link):
        return -BP(y, system, prior=prior, **link)

    def extrinsic(y, system, prior=None, **link):
        return BP(y, system, prior=prior, **link) - (0 if prior is None else prior)

    def posterior(y, system, prior=None, **link):
        return extrinsic(y, system, prior, **link) + (0 if prior is None else prior)

    refused("so negate Sionna's", bler, opposite)
    assert bler(lambda y, system, **link: -opposite(y, system, **link)) == 0
    refused("add the prior to extrinsic LLRs", bler, extrinsic)
    assert bler(posterior) == 0


def test_a_decoder_is_negated_both_ways():
    def sionnas(llr):
        return -CODE.decode(-llr)

    refused("negate what goes in and comes out", carries_its_bits, own_code(sionnas))
    assert carries_its_bits(own_code(lambda llr: -sionnas(-llr)))


def test_a_decoder_returns_the_posterior_of_all_bits():
    refused("the posterior LLRs of all n bits; return those", carries_its_bits, own_code(information))
    assert carries_its_bits(own_code(CODE.decode))


def swapped(bits):
    """Exchanges the beginnings 001 and 110, after which the words of single ones are linearly dependent."""
    first = bits[:, :3].long()
    is_swapped = (first[:, :1] == first[:, 1:2]) & (first[:, :1] != first[:, 2:])
    return torch.cat([first ^ is_swapped, bits[:, 3:]], dim=1)


@pytest.mark.parametrize(
    ("cause", "twist", "entries"), [("too long", torch.clone, 799), ("gives two messages", swapped, 800)]
)
def test_a_decoder_returns_a_pair(cause, twist, entries, monkeypatch):
    monkeypatch.setattr("scdma_ext._coding.adapter._MOST_GENERATOR_ENTRIES", entries)
    code = own_code(CODE.decode, lambda bits: CODE.encode(twist(bits)))
    assert cause in refused("have decode return a pair", carries_its_bits, code)
    code.decode = lambda llr: (CODE.decode(llr), twist((information(llr) < 0).float()))
    assert carries_its_bits(code)


def test_idma_is_scrambled_or_given_fewer_passes():
    def ber(**settings):
        settings = {"code": idma.REPETITION, "passes": 10, "max_bits": 1e4, "progress": False} | settings
        return sx.simulate(idma.USERS, idma.EP, idma.SNR_DB, **settings)[0].ber

    with pytest.warns(RuntimeWarning, match="send and receive with scramble=True, or give fewer passes"):
        assert ber() > 0.4
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        assert ber(scramble=True) < 1e-3
        assert ber(passes=1) < 0.25


def test_a_scrambled_link_with_too_sure_a_detector_is_given_fewer_passes():
    def too_sure(y, system, snr_db, prior=None):
        return idma.EP(10 * y, system, snr_db=snr_db + 20, prior=prior)  # as if the noise were 20 dB weaker

    link, bits, y = idma.sent(20, scramble=True)
    with pytest.warns(RuntimeWarning, match="too sure of its LLRs, so give fewer passes"):
        many = link.decode(y, too_sure, 8, snr_db=idma.SNR_DB)
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        one = link.decode(y, too_sure, 1, snr_db=idma.SNR_DB)
    assert ((one < 0) != bits).sum() < ((many < 0) != bits).sum() / 1.5


def test_the_senders_message_columns_are_named():
    senders, bits = sx.LDPC(CODE.matrix, punctured=[0, 1], information=range(20)), random_bits(3, 4, 20)
    y = sx.transmit(SIGNATURE, bits=sx.CodedLink(SIGNATURE, senders).encode(bits), snr_db=15, seed=0)[1]
    with pytest.warns(RuntimeWarning, match="Name its columns with information= of LDPC") as caught:
        chosen = sx.detect(y, SIGNATURE, code=(default := sx.LDPC(CODE.matrix, punctured=[0, 1])), snr_db=15)
    assert not torch.equal(chosen.bits, bits)
    assert parse_columns(str(caught[0].message).split()[1], "") == default.information.tolist()
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        assert torch.equal(sx.detect(y, SIGNATURE, code=senders, snr_db=15).bits, bits)
