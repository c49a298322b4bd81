# The CPU kernels, compiled once for each instruction set. They do not depend on torch.

set(SCDMA_CPU_TARGETS "")
set(SCDMA_CPU_DEFINITIONS "")

macro(scdma_add_cpu_target name kernels)
  set(sources ${kernels})
  list(TRANSFORM sources REPLACE ".+" "${SCDMA_SOURCE}/cpu/target/\\0.cpp")
  add_library(scdma_${name} OBJECT ${sources})
  target_link_libraries(scdma_${name} PRIVATE scdma_settings)
  target_compile_definitions(scdma_${name} PRIVATE SX_TARGET=${name})
  target_compile_options(scdma_${name} PRIVATE ${ARGN})
  target_precompile_headers(scdma_${name} PRIVATE "${SCDMA_SOURCE}/cpu/executor.h")
  if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
    # GCC 12 warns about the undefined registers in its own intrinsics, and unrolls too little of BP's sums.
    # With a larger heap it spends less of these long compilations on collecting garbage.
    target_compile_options(scdma_${name} PRIVATE -Wno-maybe-uninitialized -Wno-uninitialized
      --param=max-completely-peeled-insns=2000 --param=ggc-min-heapsize=393216)
  endif()
  list(APPEND SCDMA_CPU_TARGETS scdma_${name})
endmacro()

if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
  # GCC would copy BP's short arrays of registers in halves, which stalls their next load. Nothing there is left
  # to vectorise.
  set_source_files_properties("${SCDMA_SOURCE}/cpu/target/bp.cpp" PROPERTIES SKIP_PRECOMPILE_HEADERS ON
    COMPILE_OPTIONS "-fno-tree-loop-distribute-patterns;-fno-tree-vectorize")
endif()

file(GLOB all_kernels CONFIGURE_DEPENDS RELATIVE "${SCDMA_SOURCE}/cpu/target" "${SCDMA_SOURCE}/cpu/target/*.cpp")
list(TRANSFORM all_kernels REPLACE ".cpp$" "")
scdma_add_cpu_target(baseline "${all_kernels}")
# The compiler is asked, since on a Mac the processor that CMake runs on need not be the one that it builds for.
include(CheckCXXSymbolExists)
check_cxx_symbol_exists(__x86_64__ "" SCDMA_BUILDS_FOR_X86)
if(SCDMA_BUILDS_FOR_X86)
  scdma_add_cpu_target(avx2 "${all_kernels}" -mavx2 -mfma)
  scdma_add_cpu_target(avx512 "${all_kernels}" -mfma -mavx512f -mavx512dq -mavx512bw -mavx512vl
    -mprefer-vector-width=512)
  list(APPEND SCDMA_CPU_DEFINITIONS SX_HAVE_AVX)
endif()

function(scdma_link_cpu_kernels target)
  target_sources(${target} PRIVATE "${SCDMA_SOURCE}/cpu/dispatch.cpp" "${SCDMA_SOURCE}/cpu/instruction_sets.cpp")
  # Kept apart, so that tests/native can check that nothing else calls into wide code.
  set_source_files_properties("${SCDMA_SOURCE}/cpu/dispatch.cpp" PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
  target_compile_definitions(${target} PRIVATE ${SCDMA_CPU_DEFINITIONS})
  target_link_libraries(${target} PRIVATE scdma_settings ${SCDMA_CPU_TARGETS})
endfunction()
