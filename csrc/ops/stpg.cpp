#include <tuple>

#include "ops/call.h"

namespace scdma::ops {
namespace {

struct StpgArguments {
  Tensor y, graph;
  int64_t users;
  Tensor values, gamma, alpha;
  std::optional<Tensor> energy;
  int64_t levels;
  bool layered, all_iterations;
};

template <class T>
struct CheckedStpg {
  Batch batch;
  StpgProblem<T> problem;

  CheckedStpg(Call& call, const StpgArguments& given) : batch("y", given.y) {
    SX_REQUIRE(
        given.gamma.dim() == 1 && given.gamma.numel() > 0,
        "gamma must hold one step size for each iteration, but has shape " + text_of(shape_of(given.gamma)));
    const int64_t iterations = given.gamma.numel(), alphas = given.alpha.numel();
    SX_REQUIRE(given.alpha.dim() <= 1 && (alphas == 1 || alphas == iterations),
               "alpha must be one number or one for each of the " + std::to_string(iterations) +
                   " iterations, but has shape " + text_of(shape_of(given.alpha)));
    SX_REQUIRE(given.levels >= 2 && given.levels <= 256 && given.levels % 2 == 0,
               "levels must be even and from 2 to 256, not " + std::to_string(given.levels));
    const EdgeValues<T> values = call.edge_values<T>(given.values, batch);
    problem = {call.graph(given.graph, given.users, batch.width, given.values.size(-1)),
               batch.frames,
               iterations,
               call.input<T>("y", given.y),
               values,
               call.input<T>("energy", given.energy,
                             (values.per_frame ? batch.shape : Shape{}) + Shape{given.users}),
               call.input<T>("gamma", given.gamma),
               call.input<T>("alpha", given.alpha),
               alphas == 1 ? 0 : 1,
               static_cast<int>(given.levels),
               given.layered,
               given.all_iterations};
  }

  Shape estimates_shape() const {
    return (problem.all_iterations ? Shape{problem.iterations} : Shape{}) + batch.shape +
           Shape{problem.graph.users};
  }

  Shape tape_shape(const Tensor& y) const {
    const int64_t lanes = y.is_cuda() ? 1 : kTileBytes / sizeof(T);
    return {(batch.frames + lanes - 1) / lanes, problem.iterations, problem.graph.users, lanes};
  }
};

std::tuple<Tensor, Tensor> forward(const StpgArguments& given, bool allow_half, bool keep_tape) {
  return with_real_type("y", given.y, [&]<class T>(T) {
    Call call("y", given.y);
    const CheckedStpg<T> stpg(call, given);
    const Tensor estimates = call.output<T>(stpg.estimates_shape());
    const Tensor tape = keep_tape ? call.output<T>(stpg.tape_shape(given.y)) : Tensor();
    call.run(StpgForward<T>{stpg.problem, allow_half, data_of<T>(estimates),
                            keep_tape ? data_of<T>(tape) : nullptr});
    return std::tuple(estimates, tape);
  });
}

Tensor stpg_detect(Tensor y, Tensor graph, int64_t users, Tensor values, Tensor gamma, Tensor alpha,
                   std::optional<Tensor> energy, int64_t levels, bool layered, bool all_iterations,
                   bool allow_half) {
  return std::get<0>(forward({y, graph, users, values, gamma, alpha, energy, levels, layered, all_iterations},
                             allow_half, false));
}

std::tuple<Tensor, Tensor> stpg_forward(Tensor y, Tensor graph, int64_t users, Tensor values, Tensor gamma,
                                        Tensor alpha, std::optional<Tensor> energy, int64_t levels,
                                        bool layered, bool all_iterations) {
  return forward({y, graph, users, values, gamma, alpha, energy, levels, layered, all_iterations}, false,
                 true);
}

// Returns the gradients of y, values, gamma, alpha (one for each iteration) and energy; empty where not
// wanted.
std::tuple<Tensor, Tensor, Tensor, Tensor, Tensor> stpg_backward(Tensor grad, Tensor tape, Tensor y,
                                                                 Tensor graph, int64_t users, Tensor values,
                                                                 Tensor gamma, Tensor alpha,
                                                                 std::optional<Tensor> energy, int64_t levels,
                                                                 bool layered, bool all_iterations,
                                                                 bool want_y, bool want_values) {
  return with_real_type("y", y, [&]<class T>(T) {
    Call call("y", y);
    const CheckedStpg<T> stpg(
        call, {y, graph, users, values, gamma, alpha, energy, levels, layered, all_iterations});
    const T* tape_data = call.input<T>("tape", tape, stpg.tape_shape(y));
    if (tape.is_cpu() && reinterpret_cast<uintptr_t>(tape_data) % kTileBytes != 0) {
      tape_data = call.input<T>("tape", torch::stable::clone(tape));  // a saved-tensor hook may have moved it
    }
    const bool want_energy = want_values && energy;
    const Tensor grad_y = call.output<T>(want_y ? shape_of(y) : Shape{0});
    const Tensor grad_values = call.output<T>(want_values ? shape_of(values) : Shape{0});
    const Tensor grad_energy = call.output<T>(want_energy ? shape_of(*energy) : Shape{0});
    const Tensor grad_gamma = call.output<T>(shape_of(gamma)), grad_alpha = call.output<T>(shape_of(gamma));
    call.run(StpgBackward<T>{
        stpg.problem, tape_data, call.input<T>("grad", grad, stpg.estimates_shape()),
        want_y ? data_of<T>(grad_y) : nullptr, want_values ? data_of<T>(grad_values) : nullptr,
        want_energy ? data_of<T>(grad_energy) : nullptr, data_of<T>(grad_gamma), data_of<T>(grad_alpha)});
    return std::tuple(grad_y, grad_values, grad_gamma, grad_alpha, grad_energy);
  });
}

}  // namespace

SX_DEFINE_OPS(m) {
  m.def(
      "stpg_detect(Tensor y, Tensor graph, SymInt users, Tensor values, Tensor gamma, Tensor alpha, Tensor? "
      "energy=None, int levels=2, bool layered=False, bool all_iterations=False, bool allow_half=False) -> "
      "Tensor");
  m.def(
      "_stpg_forward(Tensor y, Tensor graph, SymInt users, Tensor values, Tensor gamma, Tensor alpha, "
      "Tensor? energy, int levels, bool layered, bool all_iterations) -> (Tensor, Tensor)");
  m.def(
      "_stpg_backward(Tensor grad, Tensor tape, Tensor y, Tensor graph, SymInt users, Tensor values, Tensor "
      "gamma, Tensor alpha, Tensor? energy, int levels, bool layered, bool all_iterations, bool want_y, bool "
      "want_values) -> (Tensor, Tensor, Tensor, Tensor, Tensor)");
}

SX_REGISTER_OPS(m) {
  m.impl("stpg_detect", TORCH_BOX(&stpg_detect));
  m.impl("_stpg_forward", TORCH_BOX(&stpg_forward));
  m.impl("_stpg_backward", TORCH_BOX(&stpg_backward));
}

}  // namespace scdma::ops
