"""Precisions, energies and means, computed so that neither threads nor batches change their rounding."""

import torch

Number = float | torch.Tensor

# torch splits longer sums among threads, which would make their rounding depend on the number of threads.
_SERIAL_SUM = 32768
_ROW = 4096


def real_dtype(tensor: torch.Tensor) -> torch.dtype:
    return torch.float64 if tensor.dtype in (torch.float64, torch.complex128) else torch.float32


def complex_dtype(dtype: torch.dtype) -> torch.dtype:
    return torch.complex128 if dtype == torch.float64 else torch.complex64


def with_precision(tensor: torch.Tensor, dtype: torch.dtype) -> torch.Tensor:
    if tensor.is_complex():
        dtype = complex_dtype(dtype)
    return tensor if tensor.dtype == dtype else tensor.to(dtype)


def squared_magnitude(tensor: torch.Tensor) -> torch.Tensor:
    return tensor.real.square() + tensor.imag.square() if tensor.is_complex() else tensor * tensor


def product(a: torch.Tensor, b: torch.Tensor) -> torch.Tensor:
    """a * b. torch rounds a product of two complex numbers differently at the end of a batch or of a thread's share."""
    if not (a.is_complex() and b.is_complex()):
        return a * b
    # One part of each factor is zero here, so fusing a multiplication with an addition changes nothing.
    return a * b.real + a * (b.imag * 1j)


def _in_rows(flat: torch.Tensor) -> torch.Tensor:
    return torch.nn.functional.pad(flat, (0, -flat.shape[0] % _ROW)).view(-1, _ROW)


def energy_of(values: torch.Tensor) -> torch.Tensor:
    """|A|_F^2, or a codebook's mean energy in a frame."""
    squares = squared_magnitude(values)
    if squares.dim() == 2:
        squares = squares.mean(dim=1)
    return (squares if squares.shape[0] < _SERIAL_SUM else _in_rows(squares).sum(dim=1)).sum()


def normalised(values: torch.Tensor, energy: Number) -> torch.Tensor:
    if values.shape[0] == 0:
        raise ValueError("a signature with no edges has no power, so it has no SNR; give noise_var")
    return _scaled(values, torch.sqrt(energy / energy_of(values)))


def _scaled(values: torch.Tensor, factor: torch.Tensor) -> torch.Tensor:
    """values * factor, arranged so that the factor's gradient is also summed in a fixed order."""
    if values.dim() != 1 or values.shape[0] < _SERIAL_SUM:
        return values * factor
    rows = _in_rows(values)
    return (rows * factor.expand(rows.shape[0], 1)).flatten()[: values.shape[0]]


def row_means(rows: torch.Tensor) -> torch.Tensor:
    """Means of [..., n] as [..., 1], by pairwise sums. Unlike torch's sums, these round the same in any batch."""
    rows = rows / rows.shape[-1]
    rows = torch.nn.functional.pad(rows, (0, (1 << (int(rows.shape[-1]) - 1).bit_length()) - rows.shape[-1]))
    while rows.shape[-1] > 1:
        rows = torch.add(*rows.chunk(2, dim=-1))
    return rows
