# On a processor that has AVX2 but not AVX-512, the AVX-512 kernels are built against avx512.h, and offered.
file(STRINGS /proc/cpuinfo features REGEX "^flags" LIMIT_COUNT 1)
if(features MATCHES " avx2" AND NOT features MATCHES " avx512bw")
  target_compile_options(scdma_avx512 PRIVATE -mavx2 -mno-avx512f -Wno-psabi
    -include "${CMAKE_CURRENT_LIST_DIR}/avx512.h")
  set_target_properties(scdma_avx512 PROPERTIES DISABLE_PRECOMPILE_HEADERS ON)
  set_source_files_properties("${SCDMA_SOURCE}/cpu/instruction_sets.cpp" PROPERTIES
    COMPILE_OPTIONS "-D__builtin_cpu_supports(feature)=true")
endif()
