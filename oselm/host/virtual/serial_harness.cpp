// The virtual board with a serial line: its Verilated top level, behind its pins. The argument is the
// cycles of a bit.

#include <cstdlib>

#include "Vtop.h"
#include "board_pins.h"
#include "verilated.h"

double sc_time_stamp() { return 0; }  // some builds of Verilator's runtime ask for it

int main(int, char** arguments) {
    Vtop top;
    const auto cycle = [&](bool rx, uint64_t buttons) {
        top.uart_rx = rx;
        top.button_power_n = !(buttons & POWER);
        top.button_fire1 = bool(buttons & FIRE1);
        top.button_fire2 = bool(buttons & FIRE2);
        top.button_up = bool(buttons & UP);
        for (int edge = 0; edge < 2; ++edge) {
            top.clk_25mhz = edge;
            top.eval();
        }
        return bool(top.uart_tx);
    };
    return serve(atoi(arguments[1]), cycle, [&] { return uint64_t(top.led); });
}
