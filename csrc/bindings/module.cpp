// scdma_ext._native: the functions that are not tensor ops. It does not depend on torch.
#include "bindings/design.h"
#include "bindings/signals.h"
#include "graph/ldpc_growth.h"
#include "graph/pack.h"
#include "graph/peg.h"
#include "jobs/bp.h"
#include "jobs/frames.h"

using scdma::Array;
using scdma::as_array;
using scdma::span_of;

PYBIND11_MODULE(_native, module) {
  module.attr("VERSION") = SX_VERSION;
  module.attr("COMPILER") = SX_COMPILER;
  module.attr("CUDA_VERSION") = SX_CUDA_VERSION;
  module.attr("CUDA_ARCHITECTURES") = SX_CUDA_ARCHITECTURES;
  module.attr("MAX_BITS_PER_CHIP") = scdma::kMaxBitsPerChip;
  module.attr("FRAMES_PER_COUNT") = scdma::kFramesPerCount;
  module.attr("TILE_BYTES") = scdma::kTileBytes;

  module.def("assign_layers", [](const Array<int64_t>& node, int64_t nodes, const Array<int64_t>& other,
                                 int64_t others) {
    return as_array([&] { return scdma::assign_layers({span_of(node), nodes}, {span_of(other), others}); });
  });
  module.def("pack_graph", [](const Array<int64_t>& chip, const Array<int64_t>& user,
                              const Array<int32_t>& chip_layers, const Array<int32_t>& user_layers) {
    return as_array([&] {
      return scdma::pack_graph({span_of(chip), chip_layers.size()}, {span_of(user), user_layers.size()},
                               span_of(chip_layers), span_of(user_layers));
    });
  });
  module.def("grow_code", [](int64_t checks, const Array<int64_t>& degrees, uint64_t seed) {
    return as_array([&] { return scdma::grow_code(checks, span_of(degrees), seed, scdma::signals::check); });
  });
  module.def("grow_edges", [](int64_t users, int64_t chips, int64_t sparsity, uint64_t seed) {
    return as_array([&] { return scdma::grow_edges(users, chips, sparsity, seed, scdma::signals::check); });
  });
  scdma::bind_design(module);
  scdma::signals::bind(module);
}
