"""STPG in Numba, with the same ideas as ours: tiles of frames, constant degrees, a rational tanh."""

import os
from typing import Any

import numba
import numpy as np
import torch

import scdma_ext as sx

from .edge_lists import EdgeLists
from .torch_stpg import Stpg

_F = np.float32


def make(signature: sx.Signature, values: torch.Tensor, lanes: int) -> Stpg:
    lists = EdgeLists.of(signature)
    users_of_chip, chips_of_user = (
        table.numpy().astype(np.uint32) for table in (lists.users_of_chip, lists.chips_of_user)
    )
    by_chip, by_user = values.view_as(lists.users_of_chip).numpy(), values[lists.edges_of_user].numpy()
    (chips, chip_degree), (users, user_degree) = users_of_chip.shape, chips_of_user.shape
    threads = torch.get_num_threads()

    @numba.njit(fastmath=True, error_model="numpy", parallel=threads > 1)
    def kernel(y: Any, gamma: Any, alpha: Any, out: Any) -> None:
        for tile in numba.prange((len(y) + lanes - 1) // lanes):
            first = tile * lanes
            count = min(lanes, len(y) - first)
            samples, e, s = (
                np.zeros((chips, lanes), _F),
                np.empty((chips, lanes), _F),
                np.zeros((users, lanes), _F),
            )
            samples[:, :count] = y[first : first + count].T
            for step in gamma:
                for j in range(chips):
                    for lane in range(lanes):
                        total = samples[j, lane]
                        for slot in range(chip_degree):
                            total -= by_chip[j, slot] * s[users_of_chip[j, slot], lane]
                        e[j, lane] = total
                for i in range(users):
                    for lane in range(lanes):
                        total = _F(0)
                        for slot in range(user_degree):
                            total += by_user[i, slot] * e[chips_of_user[i, slot], lane]
                        x = min(_F(8.5), max(_F(-8.5), alpha * (s[i, lane] + step * total)))
                        u = x * x
                        top = _F(1) + u * (_F(1.288646359e-1) + u * (_F(2.908676678e-3) + u * _F(1.096845839e-5)))
                        bottom = _F(2.364287774e-2) + u * (_F(2.326646613e-4) + u * _F(2.312226121e-7))
                        s[i, lane] = x * top / (_F(1) + u * (_F(4.621967078e-1) + u * bottom))
            out[first : first + count] = s[:, :count].T

    def detect(y: torch.Tensor, gamma: torch.Tensor, alpha: torch.Tensor) -> torch.Tensor:
        out = torch.empty(len(y), users)
        kernel(y.numpy(), gamma.numpy(), _F(alpha), out.numpy())
        return out

    numba.set_num_threads(min(threads, os.cpu_count() or 1))
    torch.set_num_threads(threads)  # starting Numba's pool gives every core to the OpenMP that it shares with torch
    return detect
