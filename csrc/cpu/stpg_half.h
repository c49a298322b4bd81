// STPG's forward pass on float32 samples, computed in floats or in 16-bit integers.
#pragma once

#include "jobs/stpg.h"
#include "kernels/target.h"

namespace scdma::SX_TARGET {

void run_in_floats(const Host& host, const StpgForward<float>& job);

// Returns false, having written nothing, for a job that 16-bit integers do not suit.
bool try_in_shorts(const Host& host, const StpgForward<float>& job);

}  // namespace scdma::SX_TARGET
