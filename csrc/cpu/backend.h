// The CPU back end's entry points. Each runs on the instruction set in use.
#pragma once

#include "jobs/all.h"

#define SX_DECLARE_RUN(Job) void run(const Host& host, const Job& job);

namespace scdma::cpu {

SX_FOR_EACH_JOB(SX_DECLARE_RUN)
SX_DECLARE_RUN(CheckGraph)

}  // namespace scdma::cpu
