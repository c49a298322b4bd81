// All that a back end can be asked to do. Kernels include only their own job, so few are rebuilt for a change.
#pragma once

#include "jobs/bp.h"
#include "jobs/ep.h"
#include "jobs/frames.h"
#include "jobs/ldpc.h"
#include "jobs/soft_output.h"
#include "jobs/spread.h"
#include "jobs/stpg.h"

// Every job but CheckGraph, which each back end does in its own way.
#define SX_FOR_EACH_JOB(X) \
  SX_BP_JOBS(X)            \
  SX_EP_JOBS(X)            \
  SX_FRAME_JOBS(X)         \
  SX_LDPC_JOBS(X)          \
  SX_SOFT_OUTPUT_JOBS(X)   \
  SX_SPREAD_JOBS(X)        \
  SX_STPG_JOBS(X)

// A CPU also has shortcuts that spare its caches.
#define SX_FOR_EACH_CPU_JOB(X) SX_FOR_EACH_JOB(X) X(SendBpsk)
