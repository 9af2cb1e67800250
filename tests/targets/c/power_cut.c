/* Four saves in turn, each cut short at every byte. Prints how often the old state loaded, and how often the new. */
#include <stdio.h>
#include <string.h>

#include "oselm_learner.h"

enum { BYTES = OSELM_STATE_BYTES };
static oselm_learner old, learned, woken;
static uint8_t slots[2][BYTES], cut[2][BYTES], saved[BYTES];

static bool is_same(const oselm_learner *a, const oselm_learner *b)
{
    static uint8_t first[BYTES], second[BYTES];
    oselm_save(a, 0, 0, first, BYTES);
    oselm_save(b, 0, 0, second, BYTES);
    return memcmp(first, second, BYTES) == 0;
}

int main(void)
{
    long olds = 0, news = 0;
    oselm_init(&learned);
    memset(slots, 0xff, sizeof slots);
    for (int turn = 0; turn < 4; turn++) {
        const oselm_input x[OSELM_INPUTS] = {(oselm_input)(20 * turn + 9)};
        old = learned;
        oselm_decide(&learned, x);
#ifdef DETECTS
        oselm_learn(&learned, true);
        oselm_set_threshold(&learned, learned.decision.score);
#else
        oselm_learn(&learned, 0, true);
#endif
        uint32_t count;
        const int slot = oselm_next_slot(slots[0], slots[1], &count);
        if (is_same(&old, &learned) || slot != turn % 2 || oselm_save(&learned, count, 0, saved, BYTES) != BYTES) {
            return 1;
        }
        /* The slot was erased to ones or to zeros, or is written over. The byte at the cut may be half written. */
        for (int way = 0; way < 6; way++) {
            for (size_t written = 0; written <= BYTES; written++) {
                memcpy(cut, slots, sizeof cut);
                if (way < 4) {
                    memset(cut[slot], way < 2 ? 0xff : 0, BYTES);
                }
                memcpy(cut[slot], saved, written);
                if (way % 2 && written < BYTES) {
                    cut[slot][written] = saved[written] | 0x0f;
                }
                oselm_init(&woken);
                oselm_load(&woken, cut[0], cut[1]);
                const bool is_new = memcmp(cut[slot], saved, BYTES) == 0;
                if (!is_same(&woken, is_new ? &learned : &old)) {
                    return 2;
                }
                ++*(is_new ? &news : &olds);
            }
        }
        memcpy(slots[slot], saved, BYTES);
    }
    printf("%ld %ld\n", olds, news);
    return 0;
}
