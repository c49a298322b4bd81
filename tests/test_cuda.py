"""What only a GPU can check. The tests in ops/ check its numbers; `pytest --require-gpu` runs them all."""

import contextlib
import functools
import subprocess
import sys

import pytest
import torch

import scdma_ext as sx
from scdma_ext._ops.frames import count_errors
from tracing import Trace, tensor_ops

on_gpu = pytest.mark.parametrize("device", ["cuda"], indirect=True)


def paper_signature(device):
    return sx.Signature.gallager(1200, 1000, 6).to(device)


@functools.cache
def code_on(device):
    """Kept, since the move copies from the host."""
    return sx.LDPC.generate(48).to(device)


@functools.cache
def detector_on(device):
    return sx.STPGDetector(3, balance=True).to(device)


def every_op(signature, y):
    """Results that between them need each kernel."""
    y, values = y.detach().requires_grad_(), signature.values.detach().requires_grad_()
    gamma = torch.full((5,), 0.05, device=y.device, requires_grad=True)
    trainable = signature.with_values(values)
    x, sent = sx.transmit(trainable, len(y), snr_db=9, seed=1)
    results = [x, sent, *torch.autograd.grad(sent, values, y.detach())]
    for schedule in ("flooding", "layered"):
        estimates = sx.stpg_detect(y, trainable, gamma, 2.0, snr_db=9, schedule=schedule)
        results += [estimates, *torch.autograd.grad(estimates, (y, values, gamma), x)]
        llr = sx.bp_detect(y, trainable, snr_db=9, iterations=3, schedule=schedule)
        results += [llr, *torch.autograd.grad(llr, (y, values), x)]
        with torch.no_grad():
            results.append(sx.stpg_detect(y, signature, gamma, 2.0, snr_db=9, schedule=schedule))
    results += count_errors(llr.detach(), (x < 0).to(torch.uint8))
    with torch.no_grad():
        results.append(torch.ops.scdma_ext.stpg_detect(y, signature.graph, signature.users, values, gamma, gamma))
        results += [sx.ep_detect(y, signature, snr_db=9), sx.lmmse_detect(y, signature, snr_db=9)]
        results.append(detector_on(y.device).llr(y, signature, snr_db=9, user_gains=x))
        results += sx.transmit(signature, len(y), snr_db=9, seed=1, modulation="qpsk", user_gains=torch.complex(x, x))
    code = code_on(y.device)
    llr = y.detach()[:, : code.n]
    results += [
        code.encode(llr[:, : code.k] < 0),
        code.decode(llr),
        code.decode(llr, rule="min-sum", schedule="flooding"),
    ]
    return [result.detach() for result in results]


def received(signature, seed=0):
    return sx.transmit(signature, 300, snr_db=9, seed=seed)[1]


def assert_identical(actual, expected):
    torch.testing.assert_close(actual, expected, rtol=0, atol=0, check_device=False)


@contextlib.contextmanager
def waiting_forbidden():
    torch.cuda.set_sync_debug_mode("error")
    try:
        yield
    finally:
        torch.cuda.set_sync_debug_mode("default")


def keep_stream_busy():
    torch.cuda._sleep(2_000_000_000)  # clock cycles: about a second


def test_every_op_has_a_cuda_kernel_or_says_why_not():
    names = tensor_ops()
    assert "scdma_ext::stpg_detect" in names
    assert [name for name in names if not torch._C._dispatch_has_kernel_for_dispatch_key(name, "CUDA")] == []


def test_these_tests_reach_every_op():
    """On the CPU, so that what only a GPU runs cannot go stale."""
    signature = sx.Signature.gallager(60, 50, 6)
    with Trace() as trace:
        every_op(signature, received(signature)[:3])
    assert sorted(tensor_ops() - trace.own_ops) == []


@on_gpu
def test_runs_repeat_bit_for_bit(device):
    signature = paper_signature(device)
    y = received(signature)
    first = every_op(signature, y)
    for _ in range(5):
        assert_identical(every_op(signature, y), first)


@on_gpu
def test_random_frames_equal_the_cpus(device):
    for op in (torch.ops.scdma_ext._random_bits, torch.ops.scdma_ext._random_normal):
        arguments = (-12345, 2**32 - 100, 300, 1200)
        assert_identical(op(torch.empty(0, device=device), *arguments), op(torch.empty(0), *arguments))


@on_gpu
def test_ops_queue_on_the_current_stream_and_never_wait(device):
    signature = paper_signature(device)
    y = received(signature)
    expected, late, stream = every_op(signature, y), torch.zeros_like(y), torch.cuda.Stream()
    torch.cuda.synchronize()
    with torch.cuda.stream(stream):
        every_op(signature, late)  # fills the allocator's pool for this stream
        keep_stream_busy()
        late.copy_(y)  # a kernel on any other stream would still see zeros
        with waiting_forbidden():
            results = every_op(signature, late)
        assert not stream.query()
    stream.synchronize()
    assert_identical(results, expected)


@on_gpu
def test_ops_can_be_captured_in_a_graph(device):
    signature = paper_signature(device)
    y, graph, stream = received(signature), torch.cuda.CUDAGraph(), torch.cuda.Stream()
    torch.cuda.synchronize()
    with torch.cuda.stream(stream):
        every_op(signature, y)
    with torch.cuda.graph(graph, stream=stream):
        results = every_op(signature, y)
    y.copy_(received(signature, seed=5))
    graph.replay()
    assert_identical(results, every_op(signature, y))


@on_gpu
def test_training_steps_never_wait(device):
    calls = []
    with contextlib.ExitStack() as watch:

        def progress(done, total):
            calls.append(done)
            if len(calls) == 2:
                watch.enter_context(waiting_forbidden())
            elif len(calls) == 5:
                watch.close()  # a generation ends with a check for divergence

        detector = sx.STPGDetector(iterations=2).to(device)
        sx.train(detector, paper_signature(device), snr_db=9, batches=6, progress=progress)
    assert len(calls) > 5


@on_gpu
@pytest.mark.parametrize("moved", range(5))
def test_one_argument_on_the_cpu_is_an_error(device, moved):
    signature = paper_signature(device)
    step = torch.ones(1, device=device)
    tensors = [received(signature), signature.graph, signature.values, step, step]
    tensors[moved] = tensors[moved].cpu()
    with pytest.raises(ValueError, match="device"):
        torch.ops.scdma_ext.stpg_detect(*tensors[:2], signature.users, *tensors[2:])


@on_gpu
def test_a_second_gpu(device, gpu_lacks):
    if torch.cuda.device_count() < 2:
        gpu_lacks("needs two GPUs")
    first, second = paper_signature("cuda:0"), paper_signature("cuda:1")
    y = received(first)
    with torch.cuda.device(0):
        results = every_op(second, y.to("cuda:1"))
        assert torch.cuda.current_device() == 0
    assert {result.device for result in results} == {second.device}
    torch.testing.assert_close(results, every_op(first, y), rtol=1e-3, atol=1e-3, check_device=False)
    with pytest.raises(ValueError, match="different devices"):
        torch.ops.scdma_ext.bp_detect(y, second.graph, second.users, 6, second.values, 1)


@on_gpu
def test_more_frames_than_a_grid_has_rows(device):
    signature = sx.Signature.gallager(6, 4, 3).to(device)
    y = received(signature)
    for detect in (
        lambda frames: sx.stpg_detect(frames, signature, [0.05] * 3, 2.0, snr_db=9),
        lambda frames: sx.bp_detect(frames, signature, snr_db=9, iterations=3),
    ):
        assert_identical(detect(y.expand(10_000, -1, -1)), detect(y).expand(10_000, -1, -1))


@on_gpu
def test_a_batch_past_32_bit_offsets(device, gpu_lacks):
    if torch.cuda.mem_get_info()[0] < 19e9:
        gpu_lacks("needs 19 GB of GPU memory")
    signature = paper_signature(device)
    y = received(signature)
    repeats = 2**31 // (len(y) * signature.users) + 2
    estimates = sx.stpg_detect(y.expand(repeats, -1, -1), signature, [0.05], 2.0, snr_db=9)
    assert_identical(estimates[-1], sx.stpg_detect(y, signature, [0.05], 2.0, snr_db=9))


@on_gpu
def test_a_batch_that_cannot_fit_raises_and_leaves_the_gpu_usable(device):
    signature = paper_signature(device)
    with pytest.raises(torch.OutOfMemoryError, match="out of memory"):
        sx.transmit(signature, 2**32, snr_db=9, seed=0)
    assert received(signature).isfinite().all()


@on_gpu
def test_a_damaged_graph_trips_an_assert(device):
    # In a process of its own, since an assert ends the CUDA context.
    script = """
import torch, scdma_ext as sx
signature = sx.Signature.gallager(6, 4, 3).to("cuda")
graph = signature.graph.clone()
graph[-1] += 1
torch.ops.scdma_ext.bp_detect(torch.zeros(4, device="cuda"), graph, 6, 3, signature.values, 1)
torch.cuda.synchronize()
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=300)
    assert result.returncode != 0
    assert "unaltered Signature.graph" in result.stdout + result.stderr
