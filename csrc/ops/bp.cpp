#include <bit>

#include "ops/call.h"

namespace scdma::ops {
namespace {

int bits_per_symbol(const Tensor& values) {
  if (values.dim() == 1) return 1;
  const Shape shape = shape_of(values);
  SX_REQUIRE(
      shape.size() == 3 && shape[2] == 2 && shape[1] >= 2 && std::has_single_bit(uint64_t(shape[1])),
      "values must have shape [edges], or [edges, codewords, 2] with a power of two of codewords, not " +
          text_of(shape));
  return std::countr_zero(uint64_t(shape[1]));
}

Tensor bp_detect(Tensor y, Tensor graph, int64_t users, int64_t max_degree, Tensor values, int64_t iterations,
                 double damping, std::optional<Tensor> prior, std::optional<Tensor> gains, bool layered) {
  const int bits = bits_per_symbol(values);
  const bool codewords = values.dim() > 1;
  SX_REQUIRE(iterations >= 1, "iterations must be at least 1, not " + std::to_string(iterations));
  SX_REQUIRE(damping >= 0 && damping < 1,
             "damping must be at least 0 and below 1, not " + std::to_string(damping));
  SX_REQUIRE(max_degree >= 0, "max_degree must not be negative");
  SX_REQUIRE(bits <= kMaxBitsPerChip && max_degree <= kMaxBitsPerChip / bits,
             "a chip carries " + std::to_string(max_degree) + " users, but BP's limit is " +
                 std::to_string(kMaxBitsPerChip / bits) + " users of " + std::to_string(int64_t{1} << bits) +
                 " symbols (2^" + std::to_string(kMaxBitsPerChip) +
                 " combinations a chip); use STPG (stpg_detect), whose cost is linear in the degree");
  SX_REQUIRE(codewords || !gains, "gains need values of shape [edges, codewords, 2]");
  return with_real_type("y", y, [&]<class T>(T) {
    Call call("y", y);
    const Batch batch("y", y, codewords ? 2 : 1);
    const int64_t edges = values.size(0);
    const Shape llr_shape = batch.shape + (bits == 1 ? Shape{users} : Shape{users, bits});
    BpDetect<T> job{
        call.graph(graph, users, batch.width, edges, max_degree),
        batch.frames,
        iterations,
        codewords,
        bits,
        call.input<T>("y", y, batch.shape + (codewords ? Shape{batch.width, 2} : Shape{batch.width})),
        call.input<T>("values", values),
        call.input<T>("gains", gains, batch.shape + Shape{edges, 2}),
        call.input<T>("prior", prior, llr_shape),
        static_cast<T>(damping),
        layered,
        nullptr};
    const Tensor llr = call.output<T>(llr_shape);
    job.llr = data_of<T>(llr);
    call.run(job);
    return llr;
  });
}

}  // namespace

SX_DEFINE_OPS(m) {
  m.def(
      "bp_detect(Tensor y, Tensor graph, SymInt users, int max_degree, Tensor values, int iterations, float "
      "damping=0.0, Tensor? prior=None, Tensor? gains=None, bool layered=False) -> Tensor");
}

SX_REGISTER_OPS(m) { m.impl("bp_detect", TORCH_BOX(&bp_detect)); }

}  // namespace scdma::ops
