// How a long search that is not an op lets its caller stop it.
#pragma once

namespace scdma {

// The search calls this every few milliseconds, or more often. It throws to end the search.
using InterruptCheck = void (*)();

}  // namespace scdma
