// STPG's memory traffic without its arithmetic: every node reads its own cache line and its neighbours', and
// writes one. The OR only keeps the loads alive. There are no weights, no tanh and no transposes.
#include <cstdint>

typedef int32_t Register __attribute__((vector_size(REGISTER_BYTES)));
constexpr int kRegisters = 64 / REGISTER_BYTES;

template <int degree>
static void gather(const Register* own, const Register* others, const uint32_t* neighbours, int64_t nodes,
                   Register* out) {
  for (int64_t node = 0; node < nodes; ++node) {
    for (int part = 0; part < kRegisters; ++part) {
      Register bits = own[node * kRegisters + part];
      for (int slot = 0; slot < degree; ++slot)
        bits |= others[uint64_t{neighbours[node * degree + slot]} * kRegisters + part];
      out[node * kRegisters + part] = bits;
    }
  }
}

extern "C" void run(Register* memory, const uint32_t* users_of_chip, const uint32_t* chips_of_user,
                    int64_t chips, int64_t users, int64_t iterations) {
  Register *y = memory, *e = y + chips * kRegisters, *s = e + chips * kRegisters;
  for (int64_t t = 0; t < iterations; ++t) {
    gather<CHIP_DEGREE>(y, s, users_of_chip, chips, e);
    gather<USER_DEGREE>(s, e, chips_of_user, users, s);
  }
}
