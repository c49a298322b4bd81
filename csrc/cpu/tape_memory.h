// Memory for STPG's tapes on a CPU. Training asks for tens of megabytes in every step, and if those come fresh
// from the system, clearing their pages takes a sixth of the step. So the block that was freed last is kept.
#pragma once

#include <sys/mman.h>

#include <atomic>
#include <bit>
#include <cstddef>
#include <memory>

namespace scdma::cpu {

class TapeBlock {
 public:
  static constexpr size_t kSmallest = 4 << 20;  // below this, malloc reuses memory by itself

  // Null if the system has no memory.
  static std::unique_ptr<TapeBlock> take(size_t bytes) {
    std::unique_ptr<TapeBlock> block(spare_.exchange(nullptr));
    if (block && bytes <= block->bytes_ && block->bytes_ / 4 <= bytes) return block;
    block.reset();
    // Room to grow, as the paper's training adds iterations. Pages cost nothing until they are used.
    if (bytes <= kLargestKept) bytes = std::bit_ceil(bytes);
    void* const data = mmap(nullptr, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    return std::unique_ptr<TapeBlock>(data == MAP_FAILED ? nullptr : new TapeBlock(data, bytes));
  }

  static void give_back(std::unique_ptr<TapeBlock> block) {
    if (block->bytes_ <= kLargestKept) delete spare_.exchange(block.release());
  }

  TapeBlock(const TapeBlock&) = delete;
  ~TapeBlock() { munmap(data_, bytes_); }

  void* data() const { return data_; }

 private:
  static constexpr size_t kLargestKept = 512 << 20;
  static inline std::atomic<TapeBlock*> spare_ = nullptr;

  TapeBlock(void* data, size_t bytes) : data_(data), bytes_(bytes) {}

  void* const data_;
  const size_t bytes_;
};

}  // namespace scdma::cpu
