// Grows the parity-check matrix of a repeat-accumulate code.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "graph/interrupt_check.h"

namespace scdma {

// The checks of every column, one column after another: first the information columns, which have the given
// degrees, then `checks` parity columns. The first of those has degree 3 and the others form a staircase of
// degree 2, so that they are independent.
std::vector<int64_t> grow_code(int64_t checks, std::span<const int64_t> degrees, uint64_t seed,
                               InterruptCheck check_interrupt);

}  // namespace scdma
