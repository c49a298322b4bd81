#include <algorithm>
#include <bit>

#include "ops/call.h"

namespace scdma::ops {
namespace {

// The arguments that both ops start with.
struct EpArguments {
  const Tensor &y, &graph;
  int64_t users, max_degree;
  const Tensor& values;
  const std::optional<Tensor>&points, &gains;
  int64_t qam_bits = 0;
};

template <class T>
struct CheckedEp {
  Reception<T> reception;
  Shape llr_shape;
  bool real_values;
};

template <class T>
CheckedEp<T> checked(Call& call, const EpArguments& given) {
  const Batch batch("y", given.y, 3);
  const int64_t antennas = batch.width, chips = given.y.size(given.y.dim() - 2),
                parts = given.y.size(given.y.dim() - 1);
  SX_REQUIRE(antennas >= 1 && antennas <= 1 << 20 && (parts == 1 || parts == 2),
             "y must have shape [..., antennas, chips, 1 or 2], not " + text_of(shape_of(given.y)));
  SX_REQUIRE(antennas == 1 || given.gains, "several antennas need gains");
  const int64_t edges = Batch("values", given.values, 2).width;
  SX_REQUIRE(given.max_degree >= 0, "max_degree must not be negative");

  const int64_t qam_bits = given.qam_bits;
  SX_REQUIRE(qam_bits >= 0 && qam_bits <= kMaxBitsPerSymbol && qam_bits % 2 == 0,
             "qam_bits must be an even number from 0 to " + std::to_string(kMaxBitsPerSymbol) + ", not " +
                 std::to_string(qam_bits));
  SX_REQUIRE(!qam_bits || (!given.points && parts == 2), "qam_bits needs a y with two parts, and no points");
  const bool real_values = qam_bits && given.values.size(given.values.dim() - 1) == 1;

  const Shape points = given.points ? shape_of(*given.points)
                       : qam_bits   ? Shape{int64_t{1} << qam_bits, 2}
                                    : Shape{2, 1};
  const bool per_edge = points.size() == 3 && points[0] == edges;
  const int64_t size = points.size() == 2 || per_edge ? points[per_edge] : 0;
  SX_REQUIRE(size >= 2 && size <= 1 << kMaxBitsPerSymbol && std::has_single_bit(uint64_t(size)) &&
                 points.back() >= 1 && points.back() <= parts,
             "points must have shape [size, axes] or [edges, size, axes], with a size of 2, 4, ... 2^" +
                 std::to_string(kMaxBitsPerSymbol) + " and no more axes than y has parts, not " +
                 text_of(points));
  const int bits = std::countr_zero(uint64_t(size));

  return {{call.graph(given.graph, given.users, chips, edges, std::min(given.max_degree, given.users)),
           batch.frames, static_cast<int>(antennas), static_cast<int>(parts), static_cast<int>(points.back()),
           bits, call.input<T>("y", given.y),
           call.input<T>("values", given.values, {edges, real_values ? 1 : parts}),
           call.input<T>("gains", given.gains, batch.shape + Shape{antennas, edges, parts}),
           call.input<T>("points", given.points, points), per_edge},
          batch.shape + (bits == 1 ? Shape{given.users} : Shape{given.users, bits}),
          real_values};
}

Tensor ep_detect(Tensor y, Tensor graph, int64_t users, int64_t max_degree, Tensor values,
                 std::optional<Tensor> points, std::optional<Tensor> gains, int64_t iterations,
                 double damping, std::optional<Tensor> prior, bool layered, bool adapt_damping,
                 bool adapt_iterations, bool all_iterations, int64_t qam_bits, bool stop_when_settled) {
  SX_REQUIRE(iterations >= 1, "iterations must be at least 1, not " + std::to_string(iterations));
  SX_REQUIRE(damping >= 0 && damping < 1,
             "damping must be at least 0 and below 1, not " + std::to_string(damping));
  return with_real_type("y", y, [&]<class T>(T) {
    Call call("y", y);
    const auto [reception, llr_shape, real_values] =
        checked<T>(call, {y, graph, users, max_degree, values, points, gains, qam_bits});
    const T* priors = call.input<T>("prior", prior, llr_shape);
    const Tensor llr = call.output<T>(all_iterations ? Shape{iterations} + llr_shape : llr_shape);
    call.run(EpDetect<T>{reception, iterations, priors, static_cast<T>(damping), layered, adapt_damping,
                         adapt_iterations, qam_bits != 0, real_values, stop_when_settled, all_iterations,
                         data_of<T>(llr)});
    return llr;
  });
}

Tensor lmmse_detect(Tensor y, Tensor graph, int64_t users, int64_t max_degree, Tensor values, Tensor points,
                    std::optional<Tensor> gains, double tolerance, bool exact_variances) {
  SX_REQUIRE(points.dim() == 2, "points must have shape [size, axes], not " + text_of(shape_of(points)));
  SX_REQUIRE(tolerance > 0 && tolerance < 1, "tolerance must be between 0 and 1");
  Call call("y", y);
  const auto [reception, llr_shape, real_values] =
      checked<double>(call, {y, graph, users, max_degree, values, points, gains});
  const Tensor llr = call.output<double>(llr_shape);
  call.run(LmmseDetect<double>{reception, tolerance, exact_variances, data_of<double>(llr)});
  return llr;
}

}  // namespace

SX_DEFINE_OPS(m) {
  m.def(
      "ep_detect(Tensor y, Tensor graph, SymInt users, int max_degree, Tensor values, Tensor? points=None, "
      "Tensor? gains=None, int iterations=9, float damping=0.0, Tensor? prior=None, bool layered=True, "
      "bool adapt_damping=False, bool adapt_iterations=False, bool all_iterations=False, int qam_bits=0, "
      "bool stop_when_settled=False) -> Tensor");
  m.def(
      "_lmmse_detect(Tensor y, Tensor graph, SymInt users, int max_degree, Tensor values, Tensor points, "
      "Tensor? gains, float tolerance, bool exact_variances) -> Tensor");
}

SX_REGISTER_OPS(m) {
  m.impl("ep_detect", TORCH_BOX(&ep_detect));
  m.impl("_lmmse_detect", TORCH_BOX(&lmmse_detect));
}

}  // namespace scdma::ops
