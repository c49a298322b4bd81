// Progressive edge growth (Hu, Eleftheriou and Arnold, 2005): a mask with few short cycles.
#pragma once

#include <cstdint>
#include <vector>

#include "graph/interrupt_check.h"

namespace scdma {

// The users of each chip, [chips, sparsity]. Users' degrees differ by at most one.
std::vector<int64_t> grow_edges(int64_t users, int64_t chips, int64_t sparsity, uint64_t seed,
                                InterruptCheck check_interrupt);

}  // namespace scdma
