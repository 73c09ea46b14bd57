/*
 * What the module's two halves share. The table assembles frames from packets, and hands each to an inbox. The other
 * half, which output.h declares, takes it from there to a device. _native.pyi describes what Python sees.
 */
#ifndef NATIVE_H
#define NATIVE_H

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include <math.h>
#include <stdbool.h>
#include <stdint.h>
#include <time.h>

/* A function that takes keywords, as a PyMethodDef wants it. */
#define WITH_KEYWORDS(function) ((PyCFunction)(void (*)(void))(function))

/* Times are seconds of CLOCK_MONOTONIC, as Python's time.monotonic() gives them. */
static inline double seconds_now(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return (now.tv_sec * 1000000000LL + now.tv_nsec) / 1e9;
}

static inline struct timespec to_timespec(double seconds)
{
    double bounded = fmin(fmax(seconds, 0), INT32_MAX);
    time_t whole = (time_t)bounded;

    return (struct timespec){.tv_sec = whole, .tv_nsec = (long)((bounded - whole) * 1e9)};
}

/* Where one output's frames reach its writer. Both calls need the GIL, cannot fail, and never wait for a transfer. */
typedef struct inbox Inbox;
extern PyTypeObject InboxType;

/*
 * Copies a frame at full level. The writer does not see it before a commit.
 * `channels` is a whole layout buffer; one of another length is counted as skipped.
 * `arrived` is in seconds of CLOCK_MONOTONIC, or NAN if no packet caused the frame.
 */
void inbox_stage(Inbox *inbox, const uint8_t *channels, size_t length, double arrived);

/* Hands the writer every frame that is staged for this inbox's device, in one step. */
void inbox_commit(Inbox *inbox);

/* Adds the table's types to the module. Returns 0, or -1 with an exception set. */
int table_add(PyObject *module);

#endif
