// The entry points of the code compiled for each instruction set.
#pragma once

#include "cpu/backend.h"

#define SX_DECLARE_TARGET(name)             \
  namespace scdma::name {                   \
  SX_FOR_EACH_CPU_JOB(SX_DECLARE_RUN)       \
  bool graph_is_intact(const Graph& graph); \
  }

SX_DECLARE_TARGET(baseline)
SX_DECLARE_TARGET(avx2)
SX_DECLARE_TARGET(avx512)
