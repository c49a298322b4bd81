"""Raw captures and SigMF recordings."""

import gzip
import hashlib
import json
import tarfile
import tracemalloc

import numpy as np
import pytest

import scdma_ext as sx
from scdma_ext._formats import read_frames

pytestmark = pytest.mark.filterwarnings("error")
PARTS = np.random.default_rng(0).integers(-128, 128, (5, 12)) / 128
FRAMES = PARTS.view(complex)
STORED = {
    "cf32_le": FRAMES.astype("<c8"),
    "cf64_be": FRAMES.astype(">c16"),
    "ci16_le": (PARTS * 2**15).astype("<i2"),
    "ci32_be": (PARTS * 2**31).astype(">i4"),
    "ci8": (PARTS * 128).astype("i1"),
    "cu8": (PARTS * 128 + 128).astype("u1"),
}


def frames_of(path, width=6, **options):
    return np.concatenate(list(read_frames(path, width, **options).blocks(2)))


@pytest.fixture
def recording(file_with):
    def write(data, datatype="cf32_le", captures=({"core:sample_start": 0},), **settings):
        file_with("a.sigmf-data", data)
        settings = {f"core:{key}": value for key, value in (settings | {"datatype": datatype}).items()}
        metadata = {"global": settings | {"core:version": "1.2.0"}, "captures": captures, "annotations": []}
        return file_with("a.sigmf-meta", json.dumps(metadata))

    return write


@pytest.mark.parametrize("datatype", STORED)
def test_each_type_of_sample(file_with, recording, datatype):
    data = STORED[datatype].tobytes()
    described = recording(data, datatype, sha512=hashlib.sha512(data).hexdigest())
    raw, packed = file_with(f"b.{datatype}", data), file_with(f"b.{datatype}.gz", gzip.compress(data))
    for path in described, described.with_suffix(".sigmf-data"), raw, packed:
        np.testing.assert_array_equal(frames_of(path), FRAMES)
        assert frames_of(path).dtype == (np.complex128 if datatype in ("cf64_be", "ci32_be") else np.complex64)


def test_other_programs_suffixes(file_with):
    for suffix, datatype in ("CF32", "cf32_le"), ("cfile", "cf32_le"), ("fc32", "cf32_le"), ("sc16", "ci16_le"):
        np.testing.assert_array_equal(frames_of(file_with(f"a.{suffix}", STORED[datatype].tobytes())), FRAMES)
    np.testing.assert_array_equal(frames_of(file_with("a.f32", PARTS.astype("<f4").tobytes()), 12), PARTS)


@pytest.mark.parametrize("start", [b"\x1f\x8b", b"\x80\x04", b"BZh"])
def test_samples_may_start_like_another_format(file_with, start):
    data = start + STORED["cf32_le"].tobytes()[len(start) :]
    assert frames_of(file_with("a.cf32", data)).tobytes() == data


def test_an_archive_and_a_dataset_with_a_header(tmp_path, recording):
    captures = [{"core:sample_start": 0, "core:header_bytes": 3}, {"core:sample_start": 12}]
    path = recording(b"abc" + STORED["cf32_le"].tobytes() + b"z", captures=captures, trailing_bytes=1)
    with tarfile.open(tmp_path / "b.sigmf", "w") as archive:
        for file in path, path.with_suffix(".sigmf-data"):
            archive.add(file, f"a/{file.name}")
    for file in path, tmp_path / "b.sigmf":
        np.testing.assert_array_equal(frames_of(file), FRAMES)


def test_a_capture_that_begins_inside_a_frame_warns(recording):
    with pytest.warns(UserWarning, match="begins inside one, at sample 7"):
        frames_of(recording(STORED["cf32_le"].tobytes(), captures=[{"core:sample_start": n} for n in (0, 7)]))


@pytest.mark.parametrize(
    ("data", "settings", "cause"),
    [
        (bytes(47), {}, "47 bytes are no whole number of samples of 8 bytes"),
        (bytes(56), {}, "stream of 7 values, which is no whole number of frames"),
        (b"", {}, "holds no samples"),
        (bytes(48), {"sha512": "0" * 128}, "core:sha512"),
        (bytes(48), {"datatype": "complex"}, "core:datatype is 'complex'"),
        (bytes(48), {"num_channels": 0}, "damaged"),
        (bytes(48), {"captures": [{}, {"core:header_bytes": 8}]}, "headers among its samples"),
        (np.full(6, np.nan, "c8").tobytes(), {}, "value 1 of frame 1"),
    ],
    ids=range(8),
)
def test_faults(recording, data, settings, cause):
    with pytest.raises(ValueError, match=rf"a\.sigmf-meta: .*{cause}"):
        frames_of(recording(data, **settings))


def test_a_capture_is_no_system(file_with):
    for kind in sx.Signature, sx.Codebook:
        with pytest.raises(ValueError, match="holds samples"):
            kind.load(file_with("a.cf32", bytes(48)))


def test_a_long_stream_is_read_block_by_block(tmp_path, recording):
    np.save(tmp_path / "a.npy", stream := np.ones(600_000, np.complex64))
    paths = tmp_path / "a.npy", recording(stream.tobytes())
    read_frames(paths[1], 6)  # imports the package
    tracemalloc.start()
    try:
        assert [sum(map(len, read_frames(path, 6).blocks(1000))) for path in paths] == [100_000] * 2
        assert tracemalloc.get_traced_memory()[1] < stream.nbytes / 8
    finally:
        tracemalloc.stop()


def test_detect_reads_streams_with_antennas_gains_and_a_code(scdma, recording):
    book, code, random = sx.Codebook.built_in(), sx.LDPC.generate(24), np.random.default_rng(1)
    book.save("book.npy")
    messages = random.integers(2, size=(2, 6, 12))
    symbols = code.encode(messages).numpy().reshape(2, 6, 12, 2).transpose(0, 2, 1, 3).reshape(24, 6, 2) @ [2, 1]
    gains = random.normal(size=(24, 2, 12)).view(complex).astype("c8")
    y = np.einsum("fau,cfu->fac", gains, book.to_dense().numpy()[:, symbols, range(6)])
    gains.tofile("h.cf32")
    y.tofile("y.cf32")
    recording(y.swapaxes(1, 2).tobytes(), num_channels=2)
    flags = "--codebook book.npy --noise-var 1e-3 --user-gains h.cf32 --code 24,12 --no-interleave --output bits.npy"
    assert "if those are receive antennas, give --antennas 2" in scdma(f"detect a.sigmf-meta {flags}").err
    for name in "y.cf32", "a.sigmf-meta":
        assert scdma(f"detect {name} --antennas 2 {flags}")[::2] == (0, "")
        np.testing.assert_array_equal(np.load("bits.npy"), messages)
