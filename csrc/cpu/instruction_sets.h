// Which instruction set the CPU kernels use.
#pragma once

#include <cstdint>

namespace scdma::cpu {

// Each includes the ones before it. _extension.py has their names.
enum class InstructionSet { kBaseline, kAvx2, kAvx512 };

// The best that was built and that this processor runs.
InstructionSet best_instruction_set();

InstructionSet instruction_set();

// Throws if the processor or the build lacks that instruction set.
void set_instruction_set(int64_t index);

}  // namespace scdma::cpu
