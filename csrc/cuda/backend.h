// The CUDA back end's entry points. Each queues its kernels on the host's stream and never waits for them.
#pragma once

#include "jobs/all.h"

namespace scdma::cuda {

#define SX_DECLARE_CUDA_RUN(Job) void run(const Host& host, const Job& job);
SX_FOR_EACH_JOB(SX_DECLARE_CUDA_RUN)
SX_DECLARE_CUDA_RUN(CheckGraph)
#undef SX_DECLARE_CUDA_RUN

}  // namespace scdma::cuda
