#include <tuple>

#include "ops/call.h"

namespace scdma::ops {
namespace {

std::tuple<Tensor, Tensor> ldpc_decode(Tensor llr, Tensor graph, int64_t columns, int64_t checks,
                                       int64_t edges, int64_t max_degree, int64_t outputs, int64_t iterations,
                                       bool min_sum, double scale, bool layered, bool early_stop,
                                       bool allow_half) {
  SX_REQUIRE(iterations >= 1 && iterations <= INT32_MAX,
             "iterations must be from 1 to 2^31 - 1, not " + std::to_string(iterations));
  SX_REQUIRE(scale > 0 && scale <= 1, "scale must be above 0 and at most 1, not " + std::to_string(scale));
  SX_REQUIRE(max_degree >= 0 && max_degree <= columns, "max_degree must be from 0 to the number of columns");
  SX_REQUIRE(outputs >= 0 && outputs <= columns, "outputs must be from 0 to the number of columns");
  return with_real_type("llr", llr, [&]<class T>(T) {
    Call call("llr", llr);
    const Batch batch("llr", llr);
    SX_REQUIRE(batch.width <= columns, "llr has " + std::to_string(batch.width) +
                                           " bits, but the code only " + std::to_string(columns));
    const Graph packed = call.graph(graph, columns, checks, edges, max_degree);
    const Tensor posterior = call.output<T>(batch.shape + Shape{outputs}),
                 solved = call.output<int32_t>(batch.shape);
    call.run(LdpcDecode<T>{packed, batch.frames, iterations, batch.width, outputs, min_sum,
                           static_cast<T>(scale), layered, early_stop, allow_half, call.input<T>("llr", llr),
                           data_of<T>(posterior), data_of<int32_t>(solved)});
    return std::tuple(posterior, solved);
  });
}

Tensor binary_product(Tensor bits, Tensor matrix) {
  Call call("bits", bits);
  const Batch batch("bits", bits);
  SX_REQUIRE(matrix.dim() == 2, "matrix must have two dimensions");
  const int64_t rows = matrix.size(0);
  const Tensor out = call.output<uint8_t>(batch.shape + Shape{rows});
  call.run(BinaryProduct{batch.frames, batch.width, rows, call.input<uint8_t>("bits", bits),
                         call.input<int64_t>("matrix", matrix, {rows, (batch.width + 63) / 64}),
                         data_of<uint8_t>(out)});
  return out;
}

}  // namespace

SX_DEFINE_OPS(m) {
  m.def(
      "_ldpc_decode(Tensor llr, Tensor graph, SymInt columns, SymInt checks, SymInt edges, "
      "SymInt max_degree, SymInt outputs, int iterations, bool min_sum, float scale, bool layered, "
      "bool early_stop, bool allow_half) -> (Tensor, Tensor)");
  m.def("_binary_product(Tensor bits, Tensor matrix) -> Tensor");
}

SX_REGISTER_OPS(m) {
  m.impl("_ldpc_decode", TORCH_BOX(&ldpc_decode));
  m.impl("_binary_product", TORCH_BOX(&binary_product));
}

}  // namespace scdma::ops
