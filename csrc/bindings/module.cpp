// scdma_ext._native: what is not a tensor op. It knows nothing of torch.
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include "graph/ldpc_growth.h"
#include "graph/pack.h"
#include "graph/peg.h"
#include "jobs/bp.h"

namespace py = pybind11;

namespace {

template <class T>
using Array = py::array_t<T, py::array::c_style | py::array::forcecast>;

template <class T>
std::span<const T> span_of(const Array<T>& array) {
  return {array.data(), static_cast<size_t>(array.size())};
}

// Runs `make` without the GIL and hands its vector to NumPy without a copy.
template <class Make>
auto as_array(const Make& make) {
  using Vector = decltype(make());
  auto vector = std::make_unique<Vector>();
  {
    const py::gil_scoped_release release;
    *vector = make();
  }
  const py::capsule owner(vector.get(), [](void* pointer) { delete static_cast<Vector*>(pointer); });
  const Vector& owned = *vector.release();
  return py::array_t<typename Vector::value_type>(static_cast<py::ssize_t>(owned.size()), owned.data(),
                                                  owner);
}

}  // namespace

PYBIND11_MODULE(_native, module) {
  module.attr("VERSION") = SX_VERSION;
  module.attr("COMPILER") = SX_COMPILER;
  module.attr("CUDA_VERSION") = SX_CUDA_VERSION;
  module.attr("CUDA_ARCHITECTURES") = SX_CUDA_ARCHITECTURES;
  module.attr("MAX_BITS_PER_CHIP") = scdma::kMaxBitsPerChip;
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
    return as_array([&] { return scdma::grow_code(checks, span_of(degrees), seed); });
  });
  module.def("grow_edges", [](int64_t users, int64_t chips, int64_t sparsity, uint64_t seed) {
    return as_array([&] { return scdma::grow_edges(users, chips, sparsity, seed); });
  });
}
