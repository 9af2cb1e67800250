// The pins of a simulated board with a serial line, served on standard input and output.
//
// Each exchange is three 64-bit words, and then n bytes:
//   in:  the most cycles to run, the buttons that are pressed, n, then bytes for the board
//   out: the cycles run, the LEDs, n, then the bytes that the board sent
// It stops early at the end of a frame from the board, and exits when its input ends.

#include <cstdint>
#include <cstdio>
#include <deque>
#include <vector>

enum Button { POWER = 1, FIRE1 = 2, FIRE2 = 4, UP = 8 };

// `cycle(rx, buttons)` runs one cycle and returns the level of the line from the board. A bit takes `period`.
template <class Cycle, class Leds> int serve(unsigned period, Cycle cycle, Leds leds) {
    const unsigned END = 0xC0, BITS = 10;
    std::deque<unsigned char> unsent;
    unsigned sending = 0, sent_for = 0, receiving = 0, received_for = 0, previous = END;
    bool is_receiving = false;
    uint64_t order[3];
    while (fread(order, 8, 3, stdin) == 3) {
        for (uint64_t count = 0; count < order[2]; ++count) unsent.push_back(getchar());
        std::vector<unsigned char> got;
        uint64_t cycles = 0;
        for (bool ended = false; cycles < order[0] && !ended; ++cycles) {
            if (!sending && !unsent.empty()) {
                sending = 1 << (BITS - 1) | unsent.front() << 1;
                unsent.pop_front();
            }
            const bool level = cycle(!sending || sending & 1, order[1]);
            if (sending && ++sent_for == period) sending >>= 1, sent_for = 0;

            if (!is_receiving) {
                is_receiving = !level;
                receiving = received_for = 0;
            } else if (++received_for % period == period / 2) {
                receiving |= level << received_for / period;
                if (received_for / period < BITS - 1) continue;
                const unsigned byte = receiving >> 1 & 0xFF;
                is_receiving = false;
                if (!level) continue;  // it has no stop bit
                got.push_back(byte);
                ended = byte == END && previous != END;
                previous = byte;
            }
        }
        const uint64_t report[3] = {cycles, leds(), got.size()};
        fwrite(report, 8, 3, stdout);
        if (!got.empty()) fwrite(got.data(), 1, got.size(), stdout);
        fflush(stdout);
    }
    return 0;
}
