#include "cpu/instruction_sets.h"

#include <atomic>
#include <stdexcept>

namespace scdma::cpu {
namespace {

InstructionSet detect() {
  InstructionSet best = InstructionSet::kBaseline;
#if defined(SX_HAVE_AVX)
  __builtin_cpu_init();
  if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return best;
  best = InstructionSet::kAvx2;
  if (!__builtin_cpu_supports("avx512f") || !__builtin_cpu_supports("avx512dq") ||
      !__builtin_cpu_supports("avx512bw") || !__builtin_cpu_supports("avx512vl")) {
    return best;
  }
  best = InstructionSet::kAvx512;
#endif
  return best;
}

std::atomic<InstructionSet>& in_use() {
  static std::atomic<InstructionSet> set{best_instruction_set()};
  return set;
}

}  // namespace

InstructionSet best_instruction_set() {
  static const InstructionSet best = detect();
  return best;
}

InstructionSet instruction_set() { return in_use().load(); }

void set_instruction_set(int64_t index) {
  if (index < 0 || index > static_cast<int64_t>(best_instruction_set())) {
    throw std::invalid_argument("this processor or build does not have that instruction set");
  }
  in_use().store(static_cast<InstructionSet>(index));
}

}  // namespace scdma::cpu
