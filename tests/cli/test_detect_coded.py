"""`scdma detect --code`."""

from pathlib import Path

import numpy as np
import pytest
import torch

import scdma_ext as sx

SIG = sx.Signature.gallager(12, 8, 3, seed=1, weights="phases")
CODE = "--code code.qc --code-information 0:46,48"
COMMAND = f"detect y.npy --signature sig.npy --modulation qpsk {CODE} --snr 9 --iterations 4"


@pytest.fixture
def send(scdma, monkeypatch):
    """Saves six coded blocks, to be decoded two at a time; gives their link, bits and samples."""
    monkeypatch.setattr("scdma_ext._tasks.receiver._NUMBERS_AT_ONCE", 24 * 100)
    SIG.save("sig.npy")
    Path("code.qc").write_text("6 3 16\n0 2 5 1 0 -1\n3 9 0 -1 0 0\n7 -1 4 0 -1 0\n")

    def sent(interleave=True, **keywords):
        link = sx.CodedLink(SIG, sx.LDPC.load("code.qc"), "qpsk", interleave=interleave)
        bits = torch.randint(2, (6, 12, link.k), generator=torch.Generator().manual_seed(0), dtype=torch.uint8)
        _, y = sx.transmit(SIG, bits=link.encode(bits), snr_db=9, modulation="qpsk", seed=0, **keywords)
        np.save("y.npy", y.flatten(0, 1))
        return link, bits.numpy(), y

    return sent


def test_the_information_bits_come_back(scdma, send):
    link, bits, y = send()
    assert scdma(f"{COMMAND} --passes 4 --output b.npy") == (0, "Wrote the information bits of 6 blocks to b.npy\n", "")
    np.testing.assert_array_equal(np.load("b.npy"), bits, strict=True)
    np.save("y.npy", y.unflatten(0, (2, 3)))
    assert scdma(f"{COMMAND} --passes 2 --llr --output llr.npy").status == 0
    expected = link.decode(y.unflatten(0, (2, 3)), passes=2, snr_db=9, iterations=4)
    torch.testing.assert_close(torch.tensor(np.load("llr.npy")), expected)


def test_gains_and_text_stay_with_their_blocks(scdma, send):
    gains = torch.polar(torch.ones(6, 48, 12), 6 * torch.rand(6, 48, 12, generator=torch.Generator().manual_seed(1)))
    _, bits, y = send(user_gains=gains)
    np.savetxt("y.csv", y.flatten(0, 1), delimiter=",")
    np.save("h.npy", gains)
    assert scdma(f"{COMMAND.replace('y.npy', 'y.csv')} --user-gains h.npy --passes 4 --output b.csv").err == ""
    np.testing.assert_array_equal(np.loadtxt("b.csv", delimiter=","), bits.reshape(6, -1))


def test_words_that_are_no_codewords_are_reported_with_the_remedy(scdma, send):
    _, bits, _ = send(interleave=False)
    assert " of 72 decoded words are no codewords" in (err := scdma(f"{COMMAND} --output b.npy").err)
    assert "--no-interleave" in err
    assert scdma(f"{COMMAND} --no-interleave --passes 4 --output b.npy").err == ""
    np.testing.assert_array_equal(np.load("b.npy"), bits)


def test_mistakes(scdma, send):
    y = send()[2].flatten(0, 1)
    np.save("short.npy", y[:-1])
    np.savetxt("short.csv", y[:-1])
    for command, message in [
        (
            COMMAND.replace("y.npy", "short.npy"),
            "there are 287 frames, but a codeword of the (96, 48) LDPC code takes 48",
        ),
        (COMMAND.replace("y.npy", "short.csv"), "there are 287 frames"),
        (f"{COMMAND} --detector pg", "--code cannot be used with pg"),
        (COMMAND.replace(CODE, "--passes 2"), "--passes needs --code"),
    ]:
        assert message in scdma(f"{command} --output b.npy").err
    assert not Path("b.npy").exists()
