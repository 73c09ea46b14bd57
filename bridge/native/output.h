/*
 * From an inbox to a device:
 *
 *   frame.c    a frame of channels, and its form in Python
 *   mailbox.c  where the newest frame of each output waits for the device's thread
 *   recipe.c   channels to the wire's bytes, by tables that Python compiles
 *   relay.c    takes, renders and writes one output's frames without the GIL
 *   planes.c   the lanes' bytes to one picture
 */
#ifndef OUTPUT_H
#define OUTPUT_H

#include "native.h"

#include <pthread.h>

struct frame {
    size_t length;
    uint8_t *channels;
    double *levels; /* one for each channel; allocated when a frame first has them */
    bool has_levels;
    double level;   /* of all channels; 1 if they have their own */
    double arrived; /* NAN if no packet caused it */
    bool past_master;
};

/* These need the GIL. Those that can fail return -1 or NULL, with an exception set. */
int frame_init(struct frame *frame, size_t length);
void frame_free(struct frame *frame);
int frame_set_level(struct frame *frame, PyObject *level);
PyObject *frame_to_python(const struct frame *frame);

static inline void frame_swap(struct frame *one, struct frame *other)
{
    struct frame held = *one;

    *one = *other;
    *other = held;
}

typedef struct {
    PyObject_HEAD
    pthread_mutex_t lock; /* never held during a transfer, nor while waiting for the GIL */
    pthread_cond_t bell;
    unsigned posted; /* how many inboxes hold a posted frame; under the lock */
    bool is_woken;   /* under the lock */
    bool is_served;  /* a thread is in take() or in a relay; under the GIL */
    Inbox *inboxes;  /* a list that holds no references; under the GIL */
} Mailbox;

/* A frame moves from `staged` to `posted` to `taken` by a swap of buffers, so it is copied only once. */
struct inbox {
    PyObject_HEAD
    Mailbox *mailbox;
    Inbox *next;
    Inbox *next_taken;
    size_t length;
    struct frame staged; /* under the GIL */
    struct frame posted; /* under the mailbox's lock */
    struct frame taken;  /* the serving thread's own */
    bool is_staged;
    bool is_posted;
    unsigned long long skipped; /* under the GIL */
};

extern PyTypeObject MailboxType;

/* Makes the caller the serving thread, until it clears is_served. Returns 0, or -1 with an exception set. */
int mailbox_claim(Mailbox *mailbox);

/* These need the mailbox's lock, and not the GIL. */
void mailbox_wait(Mailbox *mailbox, double until);
void inbox_take(Inbox *inbox);
void inbox_put_back(Inbox *inbox);

/* A recipe never changes, so any thread may render by it. bridge/outputs/recipe.py says what each field means. */
typedef struct {
    PyObject_HEAD
    Py_buffer places;
    Py_buffer curves;
    Py_buffer runs;
    Py_buffer lookups;
    Py_buffer tables;
    Py_buffer blank;
    unsigned length;
    unsigned leds;
    unsigned symbol;
    unsigned stride;
    int is_wide;
    double allowed;
    double surely_allowed;
    size_t code_count;
} Recipe;

extern PyTypeObject RecipeType;

/* `codes` is scratch space for code_count codes. `wire` must hold the recipe's blank, or an earlier result. */
void recipe_render(const Recipe *recipe, const struct frame *frame, double master, uint16_t *codes, uint8_t *wire);

extern PyTypeObject RelayType;

PyObject *draw_lanes(PyObject *module, PyObject *args, PyObject *keywords);

#endif
