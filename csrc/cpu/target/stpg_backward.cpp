#include "kernels/stpg_backward.h"

#include "cpu/stpg_tiles.h"

namespace scdma::SX_TARGET {

void run(const Host& host, const StpgBackward<float>& job) { run_in_tiles(host, job); }
void run(const Host& host, const StpgBackward<double>& job) { run_in_tiles(host, job); }

}  // namespace scdma::SX_TARGET
