import tracemalloc

import numpy as np
import pytest
import scipy.io

from scdma_ext._formats import read_frames, write_results

FRAMES = np.random.default_rng(0).normal(size=(7, 6)).view(complex)
SAVERS = {
    "c.npy": lambda path, array: np.save(path, np.ascontiguousarray(array)),
    "fortran.npy": lambda path, array: np.save(path, np.asfortranarray(array, ">c16")),
    "a.npz": lambda path, array: np.savez(path, y=array, snr=3),
    "a.mat": lambda path, array: scipy.io.savemat(path, {"y": array, "snr": 3}),
    "a.csv": lambda path, array: np.savetxt(path, array, delimiter=","),
}


def saved(folder, name, array):
    SAVERS[name](folder / name, array)
    return folder / name


@pytest.mark.parametrize("transpose", [False, True])
@pytest.mark.parametrize("name", SAVERS)
def test_frames_arrive_in_order_and_in_blocks(tmp_path, name, transpose):
    path = saved(tmp_path, name, FRAMES.T if transpose else FRAMES)
    blocks = list(read_frames(path, 3, transpose=transpose).blocks(3))
    assert [len(block) for block in blocks] == [3, 3, 1]
    np.testing.assert_array_equal(np.concatenate(blocks), FRAMES)
    with pytest.raises(ValueError, match=f"{name}.*looks transposed, so {'use' if transpose else 'leave out'}"):
        read_frames(path, 3, transpose=not transpose)


@pytest.mark.parametrize("leading", [(), (2, 3)])
@pytest.mark.parametrize("name", ["c.npy", "fortran.npy", "a.npz"])
def test_any_number_of_leading_axes(tmp_path, name, leading):
    rows = FRAMES[: 6 if leading else 1]
    frames = read_frames(saved(tmp_path, name, rows.reshape(*leading, 3)), 3)
    assert frames.leading_shape == leading
    np.testing.assert_array_equal(np.concatenate(list(frames.blocks(4))), rows)


@pytest.mark.parametrize("name", SAVERS)
def test_a_value_that_is_not_finite_is_located(tmp_path, name):
    faulty = FRAMES.copy()
    faulty[5, 1] = complex(0, np.nan)
    place = "line 6: value 2" if name == "a.csv" else "value 2 of frame 6"
    with pytest.raises(ValueError, match=f"{name}.*{place}.*not finite"):
        list(read_frames(saved(tmp_path, name, faulty), 3).blocks(2))


@pytest.mark.parametrize(
    ("shape", "cause"),
    [((0, 3), "no frames"), ((), "one number"), ((2, 4), "row of 3 chips$"), ((2, 6), "real and imaginary")],
)
def test_wrong_shapes(tmp_path, shape, cause):
    np.save(tmp_path / "a.npy", np.ones(shape))
    with pytest.raises(ValueError, match=cause):
        read_frames(tmp_path / "a.npy", 3)


@pytest.mark.parametrize("transpose", [False, True])
@pytest.mark.parametrize("shape", [(-1,), (-1, 1), (1, -1)])
@pytest.mark.parametrize("name", SAVERS)
def test_one_long_row_or_column_is_a_stream(tmp_path, name, shape, transpose):
    frames = read_frames(saved(tmp_path, name, FRAMES.reshape(shape)), 3, transpose=transpose)
    assert frames.leading_shape == (7,)
    np.testing.assert_array_equal(np.concatenate(list(frames.blocks(2))), FRAMES)
    with pytest.raises(ValueError, match=r"stream of 21 values, which is no whole number of frames.*leaves 1 over"):
        read_frames(tmp_path / name, 4, transpose=transpose)


def test_complex_text_stays_complex_in_later_blocks(file_with):
    blocks = read_frames(file_with("a.csv", "1+i,2\n0,0\n"), 2).blocks(1)
    assert [block.dtype for block in blocks] == [np.complex128] * 2


def test_a_frame_of_empty_cells_is_not_skipped(file_with):
    with pytest.raises(ValueError, match="line 2: all cells are empty"):
        list(read_frames(file_with("a.csv", "1,2\n,\n3,4\n"), 2).blocks(8))


@pytest.mark.parametrize("name", ["c.npy", "fortran.npy"])
def test_npy_is_streamed_in_and_out(tmp_path, name):
    path = saved(tmp_path, name, np.ones((100_000, 4), complex))
    tracemalloc.start()
    try:
        frames = read_frames(path, 4)
        write_results(tmp_path / "out.npy", frames.blocks(1000), "llr", None)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < path.stat().st_size / 8
    np.testing.assert_array_equal(np.load(tmp_path / "out.npy"), np.ones((100_000, 4)))


@pytest.mark.parametrize("dtype", [np.uint8, np.float32, np.float64])
@pytest.mark.parametrize("leading", [None, (2, 3)])
def test_results_are_exact_in_every_format(tmp_path, dtype, leading):
    results = np.random.default_rng(1).uniform(0, 2, (6, 4, 2)).astype(dtype)
    for name in "out.NPY", "out.MAT", "out.csv":
        assert write_results(tmp_path / name, [results[:4], results[4:]], "llr", leading) == 6
    shaped = results.reshape(*leading or (6,), 4, 2)
    np.testing.assert_array_equal(np.load(tmp_path / "out.NPY"), shaped, strict=True)
    np.testing.assert_array_equal(scipy.io.loadmat(tmp_path / "out.MAT")["llr"], shaped, strict=True)
    np.testing.assert_array_equal(np.loadtxt(tmp_path / "out.csv", dtype, delimiter=","), results.reshape(6, 8))
