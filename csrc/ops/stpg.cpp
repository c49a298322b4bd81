#include <tuple>

#include "ops/call.h"

namespace scdma::ops {
namespace {

using MaybeTensor = std::optional<Tensor>;

// The arguments of the private ops, in their order. The public op has those up to allow_half. jobs/stpg.h says
// what they hold.
#define SX_STPG_SCHEMA                                                                                     \
  "Tensor y, Tensor graph, SymInt users, Tensor values, Tensor gamma, Tensor alpha, Tensor? energy=None, " \
  "int levels=2, bool layered=False, bool all_iterations=False, bool allow_half=False"
#define SX_STPG_PRIVATE_SCHEMA                                                                     \
  SX_STPG_SCHEMA                                                                                   \
  ", Tensor? gains=None, bool complex_symbols=False, Tensor? prior=None, Tensor? noise_var=None, " \
  "Tensor? initial=None, Tensor? momentum=None, Tensor? user_steps=None"

struct StpgArguments {
  Tensor y, graph;
  int64_t users;
  Tensor values, gamma, alpha;
  MaybeTensor energy;
  int64_t levels;
  bool layered, all_iterations, allow_half;
  MaybeTensor gains{};
  bool complex_symbols = false;
  MaybeTensor prior{}, noise_var{}, initial{}, momentum{}, user_steps{};
};

template <class T>
struct CheckedStpg {
  Batch batch;
  int64_t real_symbols = 0;
  StpgProblem<T> problem{};

  CheckedStpg(Call& call, const StpgArguments& given) : batch("y", given.y) {
    SX_REQUIRE(given.levels >= 2 && given.levels <= 256 && given.levels % 2 == 0,
               "levels must be even and from 2 to 256, not " + std::to_string(given.levels));
    problem.frames = batch.frames;
    problem.levels = static_cast<int>(given.levels);
    problem.complex_symbols = given.complex_symbols;
    problem.layered = given.layered;
    problem.all_iterations = given.all_iterations;
    take_steps(call, given.gamma, given.alpha);
    take_system(call, given);
    problem.y = call.input<T>("y", given.y);
    problem.prior = call.input<T>(
        "prior", given.prior,
        batch.shape + (given.levels == 2 ? Shape{real_symbols} : Shape{real_symbols, given.levels}));
    take_variations(call, given);
  }

  Shape estimates_shape() const {
    return (problem.all_iterations ? Shape{problem.gamma.count} : Shape{}) + batch.shape +
           Shape{real_symbols};
  }

  Shape tape_shape(const Tensor& y) const {
    const int64_t lanes = y.is_cuda() ? 1 : kTileBytes / sizeof(T);
    return {(batch.frames + lanes - 1) / lanes, problem.gamma.count,
            stpg_tape_rows(problem.user_steps, problem.layered), real_symbols, lanes};
  }

  Shape step_gradient_shape(const FrameRows<T>& steps) const {
    return Shape{problem.gamma.count} + (steps.per_frame ? batch.shape : Shape{});
  }

 private:
  FrameRows<T> rows(Call& call, const char* name, const Tensor& tensor, int64_t count, bool per_frame) const {
    return {call.input<T>(name, tensor, (per_frame ? batch.shape : Shape{}) + Shape{count}), count,
            per_frame};
  }

  void take_steps(Call& call, const Tensor& gamma, const Tensor& alpha) {
    SX_REQUIRE(gamma.dim() >= 1 && gamma.size(-1) > 0,
               "gamma must hold one step size for each iteration, but has shape " + text_of(shape_of(gamma)));
    const int64_t iterations = gamma.size(-1), alphas = alpha.dim() == 0 ? 1 : alpha.size(-1);
    SX_REQUIRE(alphas == 1 || alphas == iterations,
               "alpha must be one number or one for each of the " + std::to_string(iterations) +
                   " iterations, but has shape " + text_of(shape_of(alpha)));
    problem.gamma = rows(call, "gamma", gamma, iterations, gamma.dim() > 1);
    problem.alpha = alpha.dim() == 0 ? FrameRows<T>{call.input<T>("alpha", alpha), 1, false}
                                     : rows(call, "alpha", alpha, alphas, alpha.dim() > 1);
  }

  void take_variations(Call& call, const StpgArguments& given) {
    const int64_t iterations = problem.gamma.count;
    const bool by_iteration = given.user_steps && given.user_steps->dim() > 1;
    problem.initial = call.input<T>("initial", given.initial, batch.shape + Shape{real_symbols});
    problem.momentum = call.input<T>("momentum", given.momentum, {iterations});
    problem.user_steps = call.input<T>("user_steps", given.user_steps,
                                       (by_iteration ? Shape{iterations} : Shape{}) + Shape{given.users});
    problem.step_rows = by_iteration ? iterations : 1;
  }

  void take_system(Call& call, const StpgArguments& given) {
    problem.values = call.edge_values<T>(given.values, batch);
    const int64_t axes = given.gains ? 2 : 1, numbers = given.values.size(-1);
    SX_REQUIRE(given.gains || !given.complex_symbols, "complex symbols need gains");
    SX_REQUIRE(
        !given.gains ||
            (!problem.values.per_frame && numbers > 0 && numbers % 2 == 0 && batch.width % 2 == 0),
        "with gains, the frames must share the values, and those and y must be complex numbers as pairs");
    problem.gains = call.input<T>("gains", given.gains, batch.shape + Shape{numbers});
    SX_REQUIRE(given.gains || (given.users <= kMostStpgNodes && batch.width <= kMostStpgNodes),
               "STPG takes at most " + std::to_string(kMostStpgNodes) +
                   " real symbols, and as many real samples, in a frame");
    problem.graph = call.graph(given.graph, given.users, batch.width / axes, numbers / axes);
    real_symbols = given.users * (1 + given.complex_symbols);
    if (!given.energy) return;
    problem.energy = given.gains ? rows(call, "energy", *given.energy, 1, given.energy->dim() > 1)
                                 : rows(call, "energy", *given.energy, given.users, problem.values.per_frame);
  }
};

using Taped = std::tuple<Tensor, Tensor>;

Taped forward(const StpgArguments& given, bool keep_tape) {
  return with_real_type("y", given.y, [&]<class T>(T) {
    Call call("y", given.y);
    const CheckedStpg<T> stpg(call, given);
    SX_REQUIRE(!keep_tape || !given.prior, "a prior has no tape");
    const Tensor estimates = call.output<T>(stpg.estimates_shape());
    const Tensor tape = keep_tape ? call.tape<T>(stpg.tape_shape(given.y)) : Tensor();
    call.run(StpgForward<T>{stpg.problem, given.allow_half, call.input<T>("noise_var", given.noise_var, {}),
                            data_of<T>(estimates), keep_tape ? data_of<T>(tape) : nullptr});
    return std::tuple(estimates, tape);
  });
}

// The gradients of y, the values as received, gamma, alpha, the energy, the initial estimates, the momentum
// and each iteration's user steps; empty where not wanted.
using Gradients = std::tuple<Tensor, Tensor, Tensor, Tensor, Tensor, Tensor, Tensor, Tensor>;

Gradients backward(const StpgArguments& given, const Tensor& grad, const Tensor& tape, bool want_y,
                   bool want_values) {
  return with_real_type("y", given.y, [&]<class T>(T) {
    Call call("y", given.y);
    const CheckedStpg<T> stpg(call, given);
    SX_REQUIRE(!given.prior, "a prior has no tape");
    const T* tape_data = call.input<T>("tape", tape, stpg.tape_shape(given.y));
    if (tape.is_cpu() && reinterpret_cast<uintptr_t>(tape_data) % kTileBytes != 0) {
      tape_data = call.input<T>("tape", torch::stable::clone(tape));  // a saved-tensor hook may have moved it
    }
    const int64_t iterations = stpg.problem.gamma.count;
    const auto gradient = [&](bool wanted, const Shape& shape) {
      const Tensor tensor = call.output<T>(wanted ? shape : Shape{0});
      return std::pair(tensor, wanted ? data_of<T>(tensor) : nullptr);
    };
    const auto y = gradient(want_y, shape_of(given.y));
    const auto values = gradient(want_values, shape_of(given.gains.value_or(given.values)));
    const auto energy =
        gradient(want_values && given.energy, given.energy ? shape_of(*given.energy) : Shape{});
    const auto gamma = gradient(true, stpg.step_gradient_shape(stpg.problem.gamma));
    const auto alpha = gradient(true, stpg.step_gradient_shape(stpg.problem.alpha));
    const auto initial = gradient(given.initial.has_value(), stpg.batch.shape + Shape{stpg.real_symbols});
    const auto momentum = gradient(given.momentum.has_value(), {iterations});
    const auto user_steps = gradient(given.user_steps.has_value(), {iterations, given.users});
    call.run(StpgBackward<T>{stpg.problem, tape_data, call.input<T>("grad", grad, stpg.estimates_shape()),
                             y.second, values.second, energy.second, gamma.second, alpha.second,
                             initial.second, momentum.second, user_steps.second});
    return std::tuple(y.first, values.first, gamma.first, alpha.first, energy.first, initial.first,
                      momentum.first, user_steps.first);
  });
}

// The dispatcher hands over a flat list, which becomes the fields of StpgArguments.
template <class... Field>
struct StpgOps {
  static Tensor detect(Field... fields) { return std::get<0>(forward({fields...}, false)); }
  static Taped record(Field... fields) { return forward({fields...}, true); }
  static Gradients differentiate(Tensor grad, Tensor tape, bool want_y, bool want_values, Field... fields) {
    return backward({fields...}, grad, tape, want_y, want_values);
  }
};

template <class... More>
using OpsWith =
    StpgOps<Tensor, Tensor, int64_t, Tensor, Tensor, Tensor, MaybeTensor, int64_t, bool, bool, bool, More...>;
using PublicOps = OpsWith<>;
using PrivateOps =
    OpsWith<MaybeTensor, bool, MaybeTensor, MaybeTensor, MaybeTensor, MaybeTensor, MaybeTensor>;

}  // namespace

SX_DEFINE_OPS(m) {
  m.def("stpg_detect(" SX_STPG_SCHEMA ") -> Tensor");
  m.def("_stpg_estimate(" SX_STPG_PRIVATE_SCHEMA ") -> Tensor");
  m.def("_stpg_forward(" SX_STPG_PRIVATE_SCHEMA ") -> (Tensor, Tensor)");
  m.def("_stpg_backward(Tensor grad, Tensor tape, bool want_y, bool want_values, " SX_STPG_PRIVATE_SCHEMA
        ") -> (Tensor, Tensor, Tensor, Tensor, Tensor, Tensor, Tensor, Tensor)");
}

SX_REGISTER_OPS(m) {
  m.impl("stpg_detect", TORCH_BOX(&PublicOps::detect));
  m.impl("_stpg_estimate", TORCH_BOX(&PrivateOps::detect));
  m.impl("_stpg_forward", TORCH_BOX(&PrivateOps::record));
  m.impl("_stpg_backward", TORCH_BOX(&PrivateOps::differentiate));
}

}  // namespace scdma::ops
