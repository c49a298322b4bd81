// The CPU back end's entry points. Each runs on the instruction set in use.
#pragma once

#include "jobs/all.h"

#define SX_DECLARE_RUN(Job) void run(const Host& host, const Job& job);

namespace scdma::cpu {

// What the ops give their Host. Python sets it on loading the library; see ops.cpp.
inline bool (*is_interrupted)() = nullptr;

SX_FOR_EACH_CPU_JOB(SX_DECLARE_RUN)
SX_DECLARE_RUN(CheckGraph)

}  // namespace scdma::cpu
