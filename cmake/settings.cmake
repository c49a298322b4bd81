# What every target is compiled with.
if(MSVC OR NOT CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang|IntelLLVM")
  message(FATAL_ERROR "scdma_ext needs the vector extensions of GCC or Clang, and ${CMAKE_CXX_COMPILER} is "
    "${CMAKE_CXX_COMPILER_ID}. Set CXX=g++ or CXX=clang++; on Windows, build inside WSL.")
endif()
option(SCDMA_WERROR "Treat compiler warnings as errors" OFF)
get_filename_component(SCDMA_SOURCE "${CMAKE_CURRENT_LIST_DIR}/../csrc" ABSOLUTE)

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_SCAN_FOR_MODULES OFF)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_VISIBILITY_INLINES_HIDDEN ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_COMPILE_WARNING_AS_ERROR ${SCDMA_WERROR})

add_library(scdma_settings INTERFACE)
target_include_directories(scdma_settings INTERFACE "${SCDMA_SOURCE}")
# The kernels say where they fuse a multiply and an add, so that every copy of a formula rounds alike.
target_compile_options(scdma_settings INTERFACE
  "$<$<COMPILE_LANGUAGE:CXX>:-Wall;-Wextra;-ffp-contract=off;-fno-math-errno>")
