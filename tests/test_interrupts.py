"""Ctrl-C ends every long native call, and the process goes on working."""

import _thread
import faulthandler
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest
import torch

import scdma_ext as sx
from cases import codebook_on, randn, scma_codebook

FOR_EVER = 2**31 - 1
PAPER = sx.Signature.gallager(120, 100, 6)
Y = sx.transmit(PAPER, 40, snr_db=3, seed=0)[1]


@pytest.fixture(autouse=True)
def _heeding_ctrl_c():
    """A background job ignores SIGINT. And a call that ignored it would never end, so the run is stopped then."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    faulthandler.dump_traceback_later(120, exit=True, file=sys.__stderr__)
    yield
    faulthandler.cancel_dump_traceback_later()
    signal.signal(signal.SIGINT, before)


@contextmanager
def ctrl_c(seconds=0.1):
    timer = threading.Timer(seconds, _thread.interrupt_main)
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        timer.join()


def heavy_bp():
    signature = sx.Signature.gallager(36, 200, 18)
    return signature, randn(200, dtype=torch.float32).expand(20_000, -1)


def bp_backward():
    signature, y = heavy_bp()
    graph, values = signature.graph, signature.values
    wanted = (True, False, False, False)
    return lambda: torch.ops.scdma_ext._bp_backward(y[:, :36], *wanted, y, graph, 36, 18, values, 1000, 0.9)


def many_frames():
    signature, y = heavy_bp()
    return lambda: sx.bp_detect(y, signature, snr_db=0, iterations=30)


def lmmse():
    signature = sx.Signature.gallager(24_000, 20_000, 6)
    return lambda: sx.lmmse_detect(torch.ones(20_000), signature, snr_db=40, exact_variances=True)


def decoder(**options):
    code = sx.LDPC.generate(120)
    return lambda: code.decode(randn(40, 120, dtype=torch.float32), FOR_EVER, early_stop=False, **options)


def distance():
    book = codebook_on(sx.Signature.peg(12, 4, 6), codewords=16)
    return book.minimum_distance


# Each would take minutes at least. It is given by a function that prepares it, so that the signal finds it running.
CALLS = {
    "generate": lambda: lambda: sx.LDPC.generate(400_000, 0.98),
    "peg": lambda: lambda: sx.Signature.peg(3_000_000, 2_500_000, 6),
    "distance": distance,
    "many frames": many_frames,
    "bp": lambda: lambda: sx.bp_detect(Y, PAPER, snr_db=3, iterations=FOR_EVER, damping=1 - 1e-6),
    "scma": lambda: lambda: sx.bp_detect(Y[:, :4] + 0j, scma_codebook(torch.float32), snr_db=3, iterations=FOR_EVER),
    "bp backward": bp_backward,
    "ep": lambda: lambda: sx.ep_detect(Y, PAPER, snr_db=3, iterations=FOR_EVER),
    "lmmse": lmmse,
    "ldpc": decoder,
    "ldpc in 16 bits": lambda: decoder(allow_half=True),
}


@pytest.mark.parametrize("name", CALLS)
def test_a_long_call_ends_with_keyboard_interrupt(name):
    expected, call = sx.bp_detect(Y, PAPER, snr_db=3), CALLS[name]()
    torch.set_num_threads(2)
    with ctrl_c(), pytest.raises(KeyboardInterrupt):
        call()
    assert torch.equal(sx.bp_detect(Y, PAPER, snr_db=3), expected)


def test_a_handler_that_raises_nothing_leaves_the_result_whole():
    heard, frames = [], Y.repeat(100, 1)
    expected = sx.ep_detect(Y, PAPER, snr_db=3, iterations=400).repeat(100, 1)
    signal.signal(signal.SIGINT, lambda *_: heard.append(True))
    with ctrl_c(0.01):
        found = sx.ep_detect(frames, PAPER, snr_db=3, iterations=400)
    assert heard
    assert torch.equal(found, expected)


def test_another_threads_call_is_not_cut_short():
    expected = sx.ep_detect(Y, PAPER, snr_db=3, iterations=400).repeat(200, 1)
    with ThreadPoolExecutor(1) as pool:
        other = pool.submit(sx.ep_detect, Y.repeat(200, 1), PAPER, snr_db=3, iterations=400)
        with ctrl_c(0.01), pytest.raises(KeyboardInterrupt):
            sx.ep_detect(Y, PAPER, snr_db=3, iterations=FOR_EVER)
    assert torch.equal(other.result(), expected)
