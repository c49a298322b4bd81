#include <bit>
#include <cmath>

#include "ops/call.h"

namespace scdma::ops {
namespace {

int bits_per_symbol(const Tensor& values) {
  if (values.dim() == 1) return 1;
  const Shape shape = shape_of(values);
  SX_REQUIRE(
      (shape.size() == 2 || (shape.size() == 3 && shape[2] == 2)) && shape[1] >= 2 &&
          std::has_single_bit(uint64_t(shape[1])),
      "values must have shape [edges], [edges, codewords] or [edges, codewords, 2], with a power of two of "
      "codewords, not " +
          text_of(shape));
  return std::countr_zero(uint64_t(shape[1]));
}

void check_damping(double damping) {
  SX_REQUIRE(damping >= 0 && damping < 1,
             "damping must be at least 0 and below 1, not " + std::to_string(damping));
}

// The arguments of bp_detect, in the schema's order.
struct BpArguments {
  Tensor y, graph;
  int64_t users, max_degree;
  Tensor values;
  int64_t iterations;
  double damping;
  std::optional<Tensor> prior, gains;
  bool layered;
  int64_t antennas;
  double scale;
  bool adapt_damping, max_log;
  std::optional<Tensor> dampings;
  bool all_iterations;

  bool is_complex() const { return values.dim() == 3; }
  Batch batch() const { return Batch("y", y, is_complex() ? 2 : 1); }

  Shape llr_shape() const {
    const int bits = bits_per_symbol(values);
    return batch().shape + (bits == 1 ? Shape{users} : Shape{users, bits});
  }

  Shape result_shape() const { return all_iterations ? Shape{iterations} + llr_shape() : llr_shape(); }

  void check_settings(int bits) const {
    SX_REQUIRE(iterations >= 1, "iterations must be at least 1, not " + std::to_string(iterations));
    check_damping(damping);
    SX_REQUIRE(!dampings || (damping == 0 && !adapt_damping),
               "dampings takes the place of damping and adapt_damping");
    SX_REQUIRE(!adapt_damping || damping == 0, "adapt_damping chooses the damping, so that must be 0");
    SX_REQUIRE(scale > 0 && std::isfinite(scale),
               "scale must be positive and finite, not " + std::to_string(scale));
    SX_REQUIRE(antennas == 1 || (antennas > 1 && gains), "antennas must be 1, or more with gains");
    SX_REQUIRE(max_degree >= 0, "max_degree must not be negative");
    SX_REQUIRE(bits <= kMaxBitsPerChip && max_degree <= kMaxBitsPerChip / bits,
               "a chip carries " + std::to_string(max_degree) + " users, but BP's limit is " +
                   std::to_string(kMaxBitsPerChip / bits) + " users of " +
                   std::to_string(int64_t{1} << bits) + " symbols (2^" + std::to_string(kMaxBitsPerChip) +
                   " combinations a chip); use the detector ep, whose cost is linear in the degree");
  }

  template <class T>
  BpProblem<T> checked(Call& call) const {
    const int bits = bits_per_symbol(values);
    check_settings(bits);
    const Batch frames = batch();
    SX_REQUIRE(frames.width % antennas == 0, "y's shape " + text_of(shape_of(y)) + " does not fit " +
                                                 std::to_string(antennas) + " antennas");
    const int64_t edges = values.size(0);
    const Graph packed = call.graph(graph, users, frames.width / antennas, edges, max_degree);
    const bool complex_gains = is_complex() && gains && gains->dim() == y.dim();
    const auto row = [&](int64_t count, bool complex) {
      return frames.shape + (complex ? Shape{count, 2} : Shape{count});
    };
    const T* const each_damping = call.input<T>("dampings", dampings, Shape{iterations});
    // Reading them on a GPU would synchronise it. There the kernel answers a bad one with NaN.
    for (int64_t t = 0; dampings && y.is_cpu() && t < iterations; ++t) check_damping(each_damping[t]);
    return {packed,
            frames.frames,
            iterations,
            antennas,
            bits,
            is_complex() ? 2 : 1,
            complex_gains ? 2 : 1,
            values.dim() == 1,
            call.input<T>("y", y, row(frames.width, is_complex())),
            call.input<T>("values", values),
            call.input<T>("gains", gains, row(antennas * edges, complex_gains)),
            call.input<T>("prior", prior, llr_shape()),
            each_damping,
            scale,
            static_cast<T>(damping),
            adapt_damping,
            layered,
            max_log,
            all_iterations};
  }
};

Tensor bp_detect(Tensor y, Tensor graph, int64_t users, int64_t max_degree, Tensor values, int64_t iterations,
                 double damping, std::optional<Tensor> prior, std::optional<Tensor> gains, bool layered,
                 int64_t antennas, double scale, bool adapt_damping, bool max_log,
                 std::optional<Tensor> dampings, bool all_iterations) {
  const BpArguments given{y,        graph,         users,   max_degree, values, iterations,    damping,
                          prior,    gains,         layered, antennas,   scale,  adapt_damping, max_log,
                          dampings, all_iterations};
  return with_real_type("y", y, [&]<class T>(T) {
    Call call("y", y);
    const BpProblem<T> problem = given.checked<T>(call);
    const Tensor llr = call.output<T>(given.result_shape());
    call.run(BpDetect<T>{problem, data_of<T>(llr)});
    return llr;
  });
}

// A gradient that is not wanted is empty.
std::tuple<Tensor, Tensor, Tensor, Tensor, Tensor> bp_backward(
    Tensor grad, bool want_y, bool want_values, bool want_prior, bool want_gains, Tensor y, Tensor graph,
    int64_t users, int64_t max_degree, Tensor values, int64_t iterations, double damping,
    std::optional<Tensor> prior, std::optional<Tensor> gains, bool layered, int64_t antennas, double scale,
    bool adapt_damping, bool max_log, std::optional<Tensor> dampings, bool all_iterations,
    bool want_dampings) {
  const BpArguments given{y,        graph,         users,   max_degree, values, iterations,    damping,
                          prior,    gains,         layered, antennas,   scale,  adapt_damping, max_log,
                          dampings, all_iterations};
  return with_real_type("y", y, [&]<class T>(T) {
    Call call("y", y);
    BpBackward<T> job{
        given.checked<T>(call), call.input<T>("grad", grad, given.result_shape()), {}, {}, {}, {}, {}};
    const double tape = double(iterations) * double(job.problem.graph.edges << job.problem.bits) * kTileBytes;
    SX_REQUIRE(tape < 0x1p50, "the gradient needs every message of " + std::to_string(iterations) +
                                  " iterations, which no memory holds; use fewer iterations");
    const auto gradient_of = [&](const std::optional<Tensor>& input, bool wanted, T*& data) {
      const Tensor result = call.output<T>(wanted && input ? shape_of(*input) : Shape{0});
      if (result.numel()) data = data_of<T>(result);
      return result;
    };
    const std::tuple gradients{
        gradient_of(y, want_y, job.d_y), gradient_of(values, want_values, job.d_values),
        gradient_of(prior, want_prior, job.d_prior), gradient_of(gains, want_gains, job.d_gains),
        gradient_of(dampings, want_dampings, job.d_dampings)};
    call.run(job);
    return gradients;
  });
}

}  // namespace

#define SX_BP_ARGUMENTS                                                                                      \
  "Tensor y, Tensor graph, SymInt users, int max_degree, Tensor values, int iterations, float damping=0.0, " \
  "Tensor? prior=None, Tensor? gains=None, bool layered=False, int antennas=1, float scale=1.0, "            \
  "bool adapt_damping=False, bool max_log=False, Tensor? dampings=None, bool all_iterations=False"

SX_DEFINE_OPS(m) {
  m.def("bp_detect(" SX_BP_ARGUMENTS ") -> Tensor");
  m.def(
      "_bp_backward(Tensor grad, bool want_y, bool want_values, bool want_prior, bool "
      "want_gains, " SX_BP_ARGUMENTS
      ", bool want_dampings=False) -> (Tensor, Tensor, Tensor, Tensor, Tensor)");
}

SX_REGISTER_OPS(m) {
  m.impl("bp_detect", TORCH_BOX(&bp_detect));
  m.impl("_bp_backward", TORCH_BOX(&bp_backward));
}

}  // namespace scdma::ops
