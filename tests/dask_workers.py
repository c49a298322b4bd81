"""Dask workers in processes of their own, forked from one that has imported torch, so that each starts at once."""

import asyncio
import multiprocessing

from distributed import Worker

_context = multiprocessing.get_context("forkserver")
_context.set_forkserver_preload(["scdma_ext", "distributed"])


def start_worker(scheduler):
    """A worker with no nanny: once it has ended, it stays away."""
    process = _context.Process(target=_serve, args=(scheduler,), daemon=True)
    process.start()
    return process


def _serve(scheduler):
    async def serve():
        settings = {"host": "127.0.0.1", "nthreads": 1, "dashboard": False, "dashboard_address": "127.0.0.1:0"}
        async with Worker(scheduler, **settings) as worker:
            await worker.finished()

    asyncio.run(serve())
