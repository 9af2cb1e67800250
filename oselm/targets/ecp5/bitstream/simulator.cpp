// Simulates the logic that `logic.py` writes, cycle by cycle, behind the pins of a board. Only what has a
// changed input is worked out again. The arguments are that file, and the cycles of a bit on the serial line.
//
//   gate OUT TABLE N INPUTS...           flop OUT NEXT INITIAL
//   multiplier OUT A... SIGNED B... SIGNED
//   ram OUT, for each of two ports WIDTH MODE ENABLE WRITE ADDRESS... DATA..., and then its 2048 words
//   pins RX POWER FIRE1 FIRE2 UP TX LEDS...

#include <algorithm>
#include <cstdlib>
#include <fstream>
#include <string>

#include "board_pins.h"

using Nets = std::vector<unsigned>;
enum { FACTOR = 18, ADDRESS = 14, DATA = 18, WORDS = 2048, WORD = 9 };
enum { NORMAL, WRITE_THROUGH, READ_BEFORE_WRITE };

struct Gate { unsigned out, count, in[6]; uint64_t table; Nets factors; };  // with factors, it is a multiplier
struct Flop { unsigned out, next; };
struct Port { unsigned width, mode, enable, write; Nets address, data; };
struct Ram { unsigned out; Port ports[2]; std::vector<unsigned char> bits; };

static std::vector<unsigned char> level;
static std::vector<Nets> readers, takers;  // by net: the gates, and the flip-flops
static std::vector<uint64_t> stale;        // a bit for each gate; they are in the order of the signals
static Nets due;
static std::vector<Gate> gates;
static std::vector<Flop> flops;
static std::vector<Ram> rams;

static void drive(unsigned net, bool value) {
    if (level[net] == value) return;
    level[net] = value;
    for (unsigned gate : readers[net]) stale[gate / 64] |= uint64_t(1) << gate % 64;
    due.insert(due.end(), takers[net].begin(), takers[net].end());
}

static uint64_t number(const unsigned* nets, unsigned count) {
    uint64_t value = 0;
    while (count--) value = value << 1 | level[nets[count]];
    return value;
}

static int64_t factor(const unsigned* nets) {
    const int64_t value = number(nets, FACTOR);
    return level[nets[FACTOR]] ? value - (value >> (FACTOR - 1) << FACTOR) : value;
}

static void settle() {
    for (size_t word = 0; word < stale.size(); ++word) {
        while (stale[word]) {
            const Gate& gate = gates[64 * word + __builtin_ctzll(stale[word])];
            stale[word] &= stale[word] - 1;
            if (gate.count) {
                drive(gate.out, gate.table >> number(gate.in, gate.count) & 1);
                continue;
            }
            const int64_t product = factor(&gate.factors[0]) * factor(&gate.factors[FACTOR + 1]);
            for (unsigned bit = 0; bit < 2 * FACTOR; ++bit) drive(gate.out + bit, product >> bit & 1);
        }
    }
}

// The first bit of the word that a port addresses. Widths under 9 leave out every ninth bit.
static unsigned first_bit(const Port& port) {
    const unsigned address = number(port.address.data(), ADDRESS);
    if (port.width >= WORD) return address / (port.width / WORD * 8) * port.width;
    return address / 8 * WORD + address % 8 / port.width * port.width;
}

// A word that one port reads while the other writes it is not defined, so it comes out inverted.
static void access(Ram& ram, std::vector<std::pair<unsigned, bool>>& changes) {
    const bool is_wide = ram.ports[0].width == 2 * DATA;  // one port writes, and the other reads
    const bool enabled[2] = {bool(level[ram.ports[0].enable]), bool(level[ram.ports[1].enable])};
    const bool writes[2] = {enabled[0] && (is_wide || level[ram.ports[0].write]),
                            enabled[1] && !is_wide && level[ram.ports[1].write]};
    const unsigned first[2] = {first_bit(ram.ports[0]), first_bit(ram.ports[1])};
    const auto is_written = [&](unsigned side, unsigned bit) {  // the lowest bits of an address enable bytes
        const Port& port = ram.ports[side];
        return writes[side] && bit < port.width && (port.width <= WORD || level[port.address[bit / WORD]]);
    };
    const auto written = [&](unsigned side, unsigned bit) { return level[ram.ports[side + bit / DATA].data[bit % DATA]]; };
    for (unsigned side = is_wide; side < 2; ++side) {
        const Port& port = ram.ports[side];
        if (!enabled[side] || (writes[side] && port.mode == NORMAL)) continue;
        for (unsigned bit = 0; bit < port.width; ++bit) {
            bool value = ram.bits[first[side] + bit] != is_written(!side, first[side] + bit - first[!side]);
            if (port.mode == WRITE_THROUGH && is_written(side, bit)) value = written(side, bit);
            const unsigned out = ram.out + (port.width == 2 * DATA ? 0 : side * DATA) + bit;
            if (level[out] != value) changes.push_back({out, value});
        }
    }
    for (unsigned side = 0; side < 2; ++side)
        for (unsigned bit = 0; writes[side] && bit < ram.ports[side].width; ++bit)
            if (is_written(side, bit)) ram.bits[first[side] + bit] = written(side, bit);
}

static void tick() {
    static std::vector<std::pair<unsigned, bool>> changes;
    changes.clear();
    for (unsigned flop : due) changes.push_back({flops[flop].out, level[flops[flop].next]});
    due.clear();
    for (Ram& ram : rams) access(ram, changes);
    for (const auto& [net, value] : changes) drive(net, value);
}

static Nets read(std::istream& file, unsigned count) {
    Nets numbers(count);
    for (unsigned& each : numbers) file >> each;
    return numbers;
}

int main(int, char** arguments) {
    std::ifstream file(arguments[1]);
    const unsigned count = read(file, 1)[0];
    level.resize(count), readers.resize(count), takers.resize(count);
    level[1] = 1;
    Nets pins;
    for (std::string kind; file >> kind;) {
        if (kind == "pins") {
            pins = read(file, 14);
        } else if (kind == "flop") {
            const Nets given = read(file, 3);
            level[given[0]] = given[2];
            takers[given[1]].push_back(flops.size()), due.push_back(flops.size());
            flops.push_back({given[0], given[1]});
        } else if (kind == "ram") {
            Ram& ram = rams.emplace_back(Ram{read(file, 1)[0]});
            for (Port& port : ram.ports) {
                file >> port.width >> port.mode >> port.enable >> port.write;
                port.address = read(file, ADDRESS), port.data = read(file, DATA);
            }
            for (unsigned word : read(file, WORDS))
                for (unsigned bit = 0; bit < WORD; ++bit) ram.bits.push_back(word >> bit & 1);
        } else {
            Gate& gate = gates.emplace_back(Gate{read(file, 1)[0]});
            if (kind == "gate") file >> gate.table >> gate.count;
            const Nets inputs = read(file, gate.count ? gate.count : 2 * FACTOR + 2);
            if (gate.count) std::copy(inputs.begin(), inputs.end(), gate.in);
            else gate.factors = inputs;
            for (unsigned net : inputs) readers[net].push_back(gates.size() - 1);
        }
    }
    stale.resize(gates.size() / 64 + 1);
    for (size_t gate = 0; gate < gates.size(); ++gate) stale[gate / 64] |= uint64_t(1) << gate % 64;

    const auto cycle = [&](bool rx, uint64_t buttons) {
        drive(pins[0], rx);
        for (unsigned place = 0; place < 4; ++place) drive(pins[1 + place], (buttons ^ POWER) >> place & 1);
        settle();
        const bool tx = level[pins[5]];
        tick();
        return tx;
    };
    return serve(atoi(arguments[2]), cycle, [&] { return settle(), number(&pins[6], 8); });
}
