// Sending codewords.
#pragma once

#include "jobs/frames.h"
#include "kernels/scalar.h"

namespace scdma::SX_TARGET {

enum class Sent { kCodewords, kFadedCodewords, kFadedPoints };

template <class T, class Bits, Sent kind>
struct SendFrame {
  SendCodewords<T> job;
  Bits bits;

  SX_DEVICE void operator()(int64_t frame, int64_t) const {
    const SendCodewords<T> own = job;  // the stores below could otherwise alias its sizes
    int64_t* const symbols = own.symbols + frame * own.users;
    const uint8_t* const sent = own.sent_bits + frame * own.users * bits;
    for (int64_t user = 0; user < own.users; ++user) {
      int64_t symbol = 0;
      for (int bit = 0; bit < bits; ++bit) symbol = 2 * symbol + (sent[user * bits + bit] & 1);
      symbols[user] = symbol;
    }
    for (int64_t row = frame * own.antennas; row < (frame + 1) * own.antennas; ++row) {
      T* const samples = own.samples + 2 * row * own.chips;
      int64_t edge = 0;  // the edges are sorted by chip
      for (int64_t chip = 0; chip < own.chips; ++chip) {
        T re = 0, im = 0;
        for (; edge < own.edges && own.indices[edge] == chip; ++edge) {
          const uint64_t user = own.indices[own.edges + edge];
          if (user >= static_cast<uint64_t>(own.users)) break;
          add_signal(own, row, edge, symbols[user], re, im);
        }
        samples[2 * chip] = re;
        samples[2 * chip + 1] = im;
      }
      if (edge < own.edges) samples[0] = T(NAN);
    }
  }

  // Rounds exactly as the sparse product does, so that a seed gives the same frames with and without
  // gradients.
  SX_DEVICE void add_signal(const SendCodewords<T>& own, int64_t row, int64_t edge, int64_t symbol, T& re,
                            T& im) const {
    const T* value = own.codewords + 2 * (kind == Sent::kFadedPoints ? edge : (edge << bits) + symbol);
    T faded_re = value[0], faded_im = value[1];
    if constexpr (kind != Sent::kCodewords) {
      const T* gain = own.gains + 2 * (row * own.edges + edge);
      faded_re = value[0] * gain[0] - value[1] * gain[1];
      faded_im = value[0] * gain[1] + value[1] * gain[0];
    }
    if constexpr (kind == Sent::kFadedPoints) {
      const T* point = own.points + 2 * symbol;
      re = subtract_product(add_product(re, faded_re, point[0]), faded_im, point[1]);
      im = add_product(add_product(im, faded_im, point[0]), faded_re, point[1]);
    } else {
      re += faded_re;
      im += faded_im;
    }
  }
};

template <class Executor, class T>
void execute(Executor& executor, const SendCodewords<T>& job) {
  const auto send = [&](const auto& kernel) { executor.map(job.frames, 1, kernel); };
  if (job.points) return send(SendFrame<T, int, Sent::kFadedPoints>{job, job.bits});
  if (job.gains) return send(SendFrame<T, int, Sent::kFadedCodewords>{job, job.bits});
  if (job.bits == 2) return send(SendFrame<T, Fixed<2>, Sent::kCodewords>{job, {}});
  send(SendFrame<T, int, Sent::kCodewords>{job, job.bits});
}

}  // namespace scdma::SX_TARGET
