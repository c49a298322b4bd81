# What nvcc compiles, and tests/native compiles again against an emulation of CUDA.
set(SCDMA_CUDA_SOURCES bp stpg_backward stpg_forward spread frames graph)
list(TRANSFORM SCDMA_CUDA_SOURCES REPLACE ".+" "${SCDMA_SOURCE}/cuda/\\0.cu")
set(SCDMA_CUDA_DEFINITIONS SX_TARGET=cuda SX_LOCKSTEP=32)
