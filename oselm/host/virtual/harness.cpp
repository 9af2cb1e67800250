// The virtual board's FPGA: the Verilated core between the two streams of a DMA.
//
// Each exchange on standard input and output is in 64-bit words:
//   in:  the most cycles to run, the room in the receive buffer, n, then a new packet of n words
//   out: the cycles run, the words still to send, whether TLAST came, n, then the n words received
// It stops early at TLAST or a full buffer, and exits when its input ends.

#include <cstdint>
#include <cstdio>
#include <vector>

#include "Vtop.h"
#include "verilated.h"

double sc_time_stamp() { return 0; }  // some builds of Verilator's runtime ask for it

static bool get(uint64_t* words, size_t count) { return fread(words, 8, count, stdin) == count; }

int main() {
    Vtop core;
    core.s_axis_tkeep = 0xFF;
    core.s_axis_tvalid = core.m_axis_tready = core.aresetn = 0;
    for (int edge = 0; edge < 4; ++edge) {
        core.aclk = edge & 1;
        core.eval();
    }
    core.aresetn = 1;

    std::vector<uint64_t> packet, received;
    size_t sent = 0;
    uint64_t order[3];
    while (get(order, 3)) {
        const uint64_t budget = order[0], room = order[1];
        if (order[2]) {
            packet.resize(order[2]);
            sent = 0;
            if (!get(packet.data(), packet.size())) return 1;
        }
        received.clear();
        uint64_t cycles = 0;
        bool ended = false;
        while (cycles < budget && !ended && !(room && received.size() == room)) {
            const bool offered = sent < packet.size();
            core.s_axis_tvalid = offered;
            core.s_axis_tdata = offered ? packet[sent] : 0;
            core.s_axis_tlast = sent + 1 == packet.size();
            core.m_axis_tready = room != 0;
            core.aclk = 0;
            core.eval();
            if (offered && core.s_axis_tready) ++sent;
            if (room && core.m_axis_tvalid) {
                if (core.m_axis_tkeep != 0xFF) {
                    fputs("the core sent a partial word\n", stderr);
                    return 1;
                }
                received.push_back(core.m_axis_tdata);
                ended = core.m_axis_tlast;
            }
            core.aclk = 1;
            core.eval();
            ++cycles;
        }
        const uint64_t report[4] = {cycles, packet.size() - sent, ended, received.size()};
        fwrite(report, 8, 4, stdout);
        if (!received.empty()) fwrite(received.data(), 8, received.size(), stdout);
        fflush(stdout);
    }
    core.final();
    return 0;
}
