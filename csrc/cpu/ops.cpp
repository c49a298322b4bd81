// The library's settings: the instruction set, and how to hear of Ctrl-C.
// Every other op is defined in its own file of csrc/ops.
#include <torch/csrc/stable/library.h>

#include "cpu/backend.h"
#include "cpu/instruction_sets.h"

namespace {

int64_t best_instruction_set() { return static_cast<int64_t>(scdma::cpu::best_instruction_set()); }
int64_t instruction_set() { return static_cast<int64_t>(scdma::cpu::instruction_set()); }

}  // namespace

// Not an op, since a stored model can call any op, and must not be able to pass an address.
extern "C" __attribute__((visibility("default"))) void scdma_set_interrupt_check(bool (*check)()) {
  scdma::cpu::is_interrupted = check;
}

STABLE_TORCH_LIBRARY(scdma_ext, m) {
  m.def("_best_instruction_set() -> int");
  m.def("_instruction_set() -> int");
  m.def("_set_instruction_set(int index) -> ()");
}

STABLE_TORCH_LIBRARY_IMPL(scdma_ext, CompositeExplicitAutograd, m) {
  m.impl("_best_instruction_set", TORCH_BOX(&best_instruction_set));
  m.impl("_instruction_set", TORCH_BOX(&instruction_set));
  m.impl("_set_instruction_set", TORCH_BOX(&scdma::cpu::set_instruction_set));
}
