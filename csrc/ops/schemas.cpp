// The ops' schemas. docs/api.md describes the public ones; those that start with _ may change.
#include <torch/csrc/stable/library.h>

#include "cpu/instruction_sets.h"

namespace {

int64_t best_instruction_set() { return static_cast<int64_t>(scdma::cpu::best_instruction_set()); }
int64_t instruction_set() { return static_cast<int64_t>(scdma::cpu::instruction_set()); }

}  // namespace

STABLE_TORCH_LIBRARY(scdma_ext, m) {
  m.def(
      "stpg_detect(Tensor y, Tensor graph, SymInt users, Tensor values, Tensor gamma, Tensor alpha, "
      "Tensor? energy=None, int levels=2, bool layered=False, bool all_iterations=False, bool "
      "allow_half=False) "
      "-> Tensor");
  m.def(
      "_stpg_forward(Tensor y, Tensor graph, SymInt users, Tensor values, Tensor gamma, Tensor alpha, "
      "Tensor? energy, int levels, bool layered, bool all_iterations) -> (Tensor, Tensor)");
  m.def(
      "_stpg_backward(Tensor grad, Tensor tape, Tensor y, Tensor graph, SymInt users, Tensor values, Tensor "
      "gamma, "
      "Tensor alpha, Tensor? energy, int levels, bool layered, bool all_iterations, bool want_y, bool "
      "want_values) "
      "-> (Tensor, Tensor, Tensor, Tensor, Tensor)");
  m.def(
      "bp_detect(Tensor y, Tensor graph, SymInt users, int max_degree, Tensor values, int iterations, "
      "float damping=0.0, Tensor? prior=None, Tensor? gains=None, bool layered=False) -> Tensor");
  m.def("_spread(Tensor x, Tensor graph, SymInt outputs, Tensor values, bool transpose) -> Tensor");
  m.def(
      "_edge_products(Tensor at_chips, Tensor at_users, Tensor graph, SymInt edges, bool per_frame) -> "
      "Tensor");
  m.def("_random_bits(Tensor like, int key, int first_frame, int frames, int count) -> (Tensor, Tensor)");
  m.def("_random_normal(Tensor like, int key, int first_frame, int frames, int count) -> Tensor");
  m.def("_count_errors(Tensor soft, Tensor bits) -> Tensor");
  m.def("_best_instruction_set() -> int");
  m.def("_instruction_set() -> int");
  m.def("_set_instruction_set(int index) -> ()");
}

STABLE_TORCH_LIBRARY_IMPL(scdma_ext, CompositeExplicitAutograd, m) {
  m.impl("_best_instruction_set", TORCH_BOX(&best_instruction_set));
  m.impl("_instruction_set", TORCH_BOX(&instruction_set));
  m.impl("_set_instruction_set", TORCH_BOX(&scdma::cpu::set_instruction_set));
}
