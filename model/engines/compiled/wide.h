// Integers of 384 bits in two's complement, which wrap. They offer what engine.cpp asks of __int128.
#include <cstdint>

using i64 = std::int64_t;
using u64 = std::uint64_t;
using i128 = __int128;
using u128 = unsigned __int128;

struct Wide {
    static constexpr int LIMBS = 6, BITS = 64 * LIMBS;
    u64 limb[LIMBS];  // the lowest first

    Wide(i128 value = 0) {
        for (int i = 0; i < LIMBS; i++) limb[i] = u64(value >> (i < 2 ? 64 * i : 127));
    }
    explicit operator i128() const { return i128(u128(limb[1]) << 64 | limb[0]); }
    explicit operator double() const {
        if (Wide(i128(*this)) == *this) return double(i128(*this));
        return double(*this >> 64) * 0x1p64;
    }
    bool negative() const { return i64(limb[LIMBS - 1]) < 0; }
    // Any limb of the number as it goes on without end, both ways.
    u64 at(int i) const { return i < 0 ? 0 : i < LIMBS ? limb[i] : -u64(negative()); }

    friend Wide operator+(Wide a, const Wide &b) {
        u128 carry = 0;
        for (int i = 0; i < LIMBS; i++, carry >>= 64) a.limb[i] = u64(carry += u128(a.limb[i]) + b.limb[i]);
        return a;
    }
    friend Wide operator-(Wide a) {
        for (u64 &part : a.limb) part = ~part;
        return a + 1;
    }
    friend Wide operator-(const Wide &a, const Wide &b) { return a + -b; }
    friend Wide operator*(const Wide &a, const Wide &b) {
        Wide product;
        for (int i = 0; i < LIMBS; i++) {
            u128 carry = 0;
            for (int j = 0; i + j < LIMBS; j++, carry >>= 64)
                product.limb[i + j] = u64(carry += u128(a.limb[i]) * b.limb[j] + product.limb[i + j]);
        }
        return product;
    }
    friend Wide operator>>(const Wide &a, int bits) {  // a negative count shifts left
        Wide shifted;
        for (int i = 0, from = bits >> 6; i < LIMBS; i++, from++)
            shifted.limb[i] = u64((u128(a.at(from + 1)) << 64 | a.at(from)) >> (bits & 63));
        return shifted;
    }
    friend Wide operator<<(const Wide &a, int bits) { return a >> -bits; }
    friend bool operator<(const Wide &a, const Wide &b) { return (a - b).negative(); }
    friend bool operator==(const Wide &a, const Wide &b) {
        for (int i = 0; i < LIMBS; i++)
            if (a.limb[i] != b.limb[i]) return false;
        return true;
    }
    // Of a number that is not negative, by one that is positive.
    friend Wide operator/(Wide rest, const Wide &divisor) {
        Wide quotient;
        int bit = 0;
        while (!((rest >> bit) < divisor)) bit += 16;
        while (bit--) {
            if ((rest >> bit) < divisor) continue;
            rest = rest - (divisor << bit);
            quotient.limb[bit >> 6] |= u64(1) << (bit & 63);
        }
        return quotient;
    }
};
