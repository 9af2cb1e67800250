/* Flips each bit of the learner. If that changes what would be saved, the save must never load, whatever is done
 * before it. Prints how many bits those were. */
#include <stdio.h>
#include <string.h>

#include "oselm_learner.h"

enum { BYTES = OSELM_STATE_BYTES, WAYS = 6 };
static oselm_learner good, learner;
static uint8_t slot[BYTES], saved[BYTES];

static void decide(int turn)
{
    static oselm_input x[OSELM_INPUTS]; /* which may be structs */
    *(uint8_t *)x = (uint8_t)(2 * turn + 9);
    oselm_decide(&learner, x);
}

static bool learn(bool always)
{
#if defined(OSELM_CLASSES)
    return oselm_learn(&learner, 1, always);
#elif defined(OSELM_TARGETS)
    static const oselm_target t[OSELM_TARGETS];
    return oselm_learn(&learner, t, always);
#else
    return oselm_learn(&learner, always);
#endif
}

static void go_on(int way)
{
#if !defined(OSELM_CLASSES) && !defined(OSELM_TARGETS)
    if (way == 4) {
        oselm_set_threshold(&learner, good.decision.score);
    }
    oselm_commission(&learner, way == 5);
#endif
    for (int turn = 0; turn < (way == 5 ? 40 : way); turn++) {
        decide(turn);
        if (way > 1) {
            learn(way == 2);
        }
    }
}

int main(void)
{
    long caught = 0;
    uint32_t count;
    oselm_init(&learner);
    decide(0);
    if (!learn(true)) {
        return 1;
    }
    good = learner;
    oselm_save(&good, 1, 0, slot, BYTES);
    for (int way = 0; way < WAYS; way++) { /* with no flip, the new save is the one that loads */
        learner = good;
        go_on(way);
        oselm_save(&learner, 2, 0, saved, BYTES);
        if (!oselm_is_sound(&learner) || oselm_load(&learner, slot, saved) != 1) {
            return 2;
        }
    }
    for (size_t bit = 0; bit < 8 * sizeof good; bit++) {
        for (int way = 0; way < WAYS; way++) {
            learner = good;
            ((uint8_t *)&learner)[bit / 8] ^= (uint8_t)(1 << bit % 8);
            oselm_save(&learner, 1, 0, saved, BYTES);
            if (memcmp(saved, slot, BYTES - 4) == 0) {
                break;
            }
            go_on(way);
            size_t at = 0, size;
            while ((size = oselm_save(&learner, 2, at, saved + at, 7)) > 0) {
                at += size;
            }
            if (at != BYTES || oselm_is_sound(&learner) || oselm_learned(&learner) != 1) {
                return 3;
            }
            if (oselm_next_slot(slot, saved, &count) != 1 || count != 2 || oselm_load(&learner, slot, saved) != 0) {
                return 4;
            }
            decide(0);
            if (!oselm_is_sound(&learner) || !learn(true)) {
                return 5;
            }
            caught += way == WAYS - 1;
        }
    }
    printf("%ld\n", caught);
    return 0;
}
