// Runs a grid with a fiber for each CUDA thread. A fiber runs until it must wait at a barrier or a shuffle.
//
// This file is compiled without sanitizers, so ThreadSanitizer sees only the order that it is told of, which
// is the order CUDA promises: barriers order memory and shuffles do not. It then reports a race whatever
// order the fibers happened to run in. Even and odd blocks have their own fibers, so it reports races between
// them too.
#include <cuda_runtime.h>
#include <sys/mman.h>
#include <ucontext.h>

#include <bit>
#include <cstdio>
#include <cstdlib>
#include <map>
#include <vector>

#if defined(SX_THREAD_SANITIZER)
#include <sanitizer/tsan_interface.h>
#else
#include <sanitizer/common_interface_defs.h>
#endif

dim3 threadIdx, blockIdx, gridDim;

namespace scdma::cuda {
double block_memory[];
}

namespace emulation {

Device device;

namespace {

constexpr unsigned kWarp = 32, kMaxThreads = 1024, kMaxBlocks = INT32_MAX;
constexpr size_t kStackBytes = 256 << 10, kDefaultSharedBytes = 48 << 10;

[[noreturn]] void fail(const char* what) {
  std::fprintf(stderr, "emulation: %s (block %u, thread %u)\n", what, blockIdx.x, threadIdx.x);
  std::abort();
}

struct Fiber {
  ucontext_t context;
  const void* stack;
  size_t stack_bytes;
  void* sanitizer_state;
  bool finished;
  uint64_t offered;  // to a shuffle
};

struct Barrier {
  unsigned lanes, waiting;
  // A thread may reach the next barrier before another has left this one, so they take turns with two names.
  char names[2];
  uint64_t round;
};

struct Block {
  Fiber fibers[kMaxThreads];
  Barrier whole, syncs[kMaxThreads], shuffles[kMaxThreads];  // those of a warp go by their first thread
  char ended[2];
  unsigned threads, turn;
};

Block blocks[2], *block;
Fiber host, *running = &host;
const std::function<void()>* kernel_body;
uint64_t progress;
char launched;
std::map<Kernel, size_t> shared_allowance;

#if defined(SX_THREAD_SANITIZER)
void release(char* name) { __tsan_release(name); }
void acquire(char* name) { __tsan_acquire(name); }
void entered() {}
void leaving(Fiber& from, Fiber& to) {
  from.sanitizer_state = __tsan_get_current_fiber();
  if (!to.sanitizer_state) to.sanitizer_state = __tsan_create_fiber(0);
  __tsan_switch_to_fiber(to.sanitizer_state, __tsan_switch_to_fiber_no_sync);
}
#else
void release(char*) {}
void acquire(char*) {}
void leaving(Fiber& from, Fiber& to) {
  __sanitizer_start_switch_fiber(&from.sanitizer_state, to.stack, to.stack_bytes);
}
void entered() {
  const bool from_host = running != &host;
  __sanitizer_finish_switch_fiber(running->sanitizer_state, from_host ? &host.stack : nullptr,
                                  from_host ? &host.stack_bytes : nullptr);
}
#endif

// Not swapcontext: AddressSanitizer intercepts that, and forgets the bounds of the arrays on the stack.
void switch_to(Fiber& to) {
  Fiber& from = *running;
  running = &to;
  leaving(from, to);
  volatile bool resumed = false;
  getcontext(&from.context);
  if (resumed) return entered();
  resumed = true;
  setcontext(&to.context);
}

void fiber_main() {
  entered();
  while (true) {
    acquire(&launched);
    acquire(&block->ended[block->turn ^ 1]);
    (*kernel_body)();
    release(&block->ended[block->turn]);
    running->finished = true;
    ++progress;
    switch_to(host);
  }
}

void prepare(Fiber& fiber) {
  fiber.finished = false;
  if (fiber.stack) return;
  void* stack = mmap(nullptr, kStackBytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (stack == MAP_FAILED || mprotect(stack, 4096, PROT_NONE) != 0) fail("no memory for a stack");
  fiber.stack = stack;
  fiber.stack_bytes = kStackBytes;
  getcontext(&fiber.context);
  fiber.context.uc_stack = {stack, 0, kStackBytes};
  makecontext(&fiber.context, fiber_main, 0);
}

void run_block(unsigned index, unsigned threads, size_t shared_bytes) {
  block = &blocks[index % 2];
  block->threads = threads;
  block->turn ^= 1;
  blockIdx.x = index;
  for (unsigned thread = 0; thread < threads; ++thread) prepare(block->fibers[thread]);
  // Of the exact size, and all NaN, so that a read outside it or before a write shows.
  void* shared = std::malloc(shared_bytes);
  std::memset(shared, 0xFF, shared_bytes);
  scdma::cuda::emulated_block_memory = static_cast<double (*)[]>(shared);
  release(&launched);
  for (unsigned left = threads; left > 0;) {
    const uint64_t before = progress;
    for (threadIdx.x = 0; threadIdx.x < threads; ++threadIdx.x) {
      Fiber& fiber = block->fibers[threadIdx.x];
      if (fiber.finished) continue;
      switch_to(fiber);
      left -= fiber.finished;
    }
    if (progress == before) fail("threads wait at a barrier that others never reach");
  }
}

void wait(Barrier& barrier, unsigned threads, bool orders_memory) {
  const uint64_t round = barrier.round;
  if (orders_memory) release(&barrier.names[round % 2]);
  ++progress;
  if (++barrier.waiting == threads) {
    barrier.waiting = 0;
    ++barrier.round;
  }
  while (barrier.round == round) switch_to(host);
  if (orders_memory) acquire(&barrier.names[round % 2]);
}

void wait_in_warp(Barrier* barriers, unsigned lanes, bool orders_memory) {
  if (!(lanes >> threadIdx.x % kWarp & 1)) fail("a thread is not in its own mask");
  Barrier& barrier = barriers[threadIdx.x / kWarp * kWarp + std::countr_zero(lanes)];
  if (barrier.waiting > 0 && barrier.lanes != lanes) fail("the threads of a mask disagree about it");
  barrier.lanes = lanes;
  wait(barrier, std::popcount(lanes), orders_memory);
}

}  // namespace

cudaError_t allow_shared_memory(Kernel kernel, int bytes) {
  if (bytes > device.shared_bytes) return cudaErrorInvalidConfiguration;
  shared_allowance[kernel] = bytes;
  return cudaSuccess;
}

cudaError_t launch(const cudaLaunchConfig_t& config, Kernel kernel, const std::function<void()>& thread) {
  const auto is_line = [](dim3 size, unsigned limit) {
    return size.x >= 1 && size.x <= limit && size.y == 1 && size.z == 1;
  };
  const size_t allowed = shared_allowance.try_emplace(kernel, kDefaultSharedBytes).first->second;
  if (!is_line(config.gridDim, kMaxBlocks) || !is_line(config.blockDim, kMaxThreads) ||
      config.stream != kStream || config.dynamicSmemBytes > std::min<size_t>(allowed, device.shared_bytes)) {
    return cudaErrorInvalidConfiguration;
  }
  gridDim = config.gridDim;
  kernel_body = &thread;
  std::vector<void*> shared;
  for (unsigned index = 0; index < gridDim.x; ++index) {
    run_block(index, config.blockDim.x, config.dynamicSmemBytes);
    shared.push_back(scdma::cuda::emulated_block_memory);
  }
  for (Block& each : blocks) {
    for (char& name : each.ended) acquire(&name);
  }
  for (void* memory : shared) std::free(memory);
  return cudaSuccess;
}

uint64_t shuffle_xor(unsigned lanes, uint64_t bits, unsigned distance) {
  const unsigned partner = threadIdx.x ^ distance;
  if (distance >= kWarp || !(lanes >> partner % kWarp & 1)) fail("a shuffle reads a lane outside its mask");
  running->offered = bits;
  wait_in_warp(block->shuffles, lanes, false);
  bits = block->fibers[partner].offered;
  wait_in_warp(block->shuffles, lanes, false);
  return bits;
}

}  // namespace emulation

void __syncthreads() { emulation::wait(emulation::block->whole, emulation::block->threads, true); }
void __syncwarp(unsigned lanes) { emulation::wait_in_warp(emulation::block->syncs, lanes, true); }
