/*
 * Takes, renders and writes one output's frames without the GIL, until its writer has something else to do.
 * A frame then costs one wake-up and one write().
 */
#include "output.h"

#include <structmember.h>
#include <sys/ioctl.h>
#include <unistd.h>

#define MAX_BOUNDS 15
#define KEPT_DURATIONS 256

/* An ioctl that reads a setting of the device, and the answer that it must give. */
struct guard {
    uint32_t request;
    uint32_t answer;
};

struct tally {
    unsigned long long frames;
    double latency_sum;
    unsigned long long latency_counts[MAX_BOUNDS + 1];
    double durations[KEPT_DURATIONS]; /* of the latest transfers, as a ring */
};

typedef struct {
    PyObject_HEAD
    /* Fixed. _native.pyi says what they mean. */
    Inbox *inbox;
    Recipe *recipe;
    double master;
    int fd;
    Py_ssize_t piece;
    double pause;
    double hold;
    double guard_seconds;
    Py_buffer guards;
    size_t bound_count;
    double bounds[MAX_BOUNDS];
    /* The serving thread's own. */
    double due;
    double ready_at;
    double guard_at;
    uint16_t *codes;
    uint8_t *wire;
    /* Under the mailbox's lock. */
    double busy_since;
    struct frame shown;
    struct tally tally;
} Relay;

struct transfer {
    double began;
    double ended;
    int error;
};

/* Returns 0, or the errno. */
static int write_wire(const Relay *relay)
{
    const uint8_t *rest = relay->wire;
    Py_ssize_t left = relay->recipe->blank.len;

    while (left > 0) {
        Py_ssize_t piece = relay->piece > 0 && relay->piece < left ? relay->piece : left;
        Py_ssize_t sent = write(relay->fd, rest, piece);

        if (sent < 0 && errno == EINTR) {
            continue;
        }
        if (sent != piece) {
            return sent < 0 ? errno : EIO;
        }
        rest += piece;
        left -= piece;
    }
    return 0;
}

static struct transfer send_taken(Relay *relay)
{
    struct transfer transfer;

    recipe_render(relay->recipe, &relay->inbox->taken, relay->master, relay->codes, relay->wire);
    transfer.began = seconds_now();
    while (transfer.began < relay->ready_at) {
        struct timespec ready = to_timespec(relay->ready_at);

        clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &ready, NULL);
        transfer.began = seconds_now();
    }
    transfer.error = write_wire(relay);
    transfer.ended = seconds_now();
    relay->ready_at = transfer.ended + relay->pause;
    return transfer;
}

/* Asks the device at most once in guard_seconds, and never between a frame's arrival and its transfer. */
static bool settings_hold(Relay *relay, double now)
{
    const struct guard *guards = relay->guards.buf;

    if (now < relay->guard_at) {
        return true;
    }
    for (size_t n = 0; n < relay->guards.len / sizeof(*guards); n++) {
        uint32_t answer = 0;

        if (ioctl(relay->fd, guards[n].request, &answer) < 0 || answer != guards[n].answer) {
            return false;
        }
    }
    relay->guard_at = now + relay->guard_seconds;
    return true;
}

static void count_taken(Relay *relay, const struct transfer *transfer)
{
    struct tally *tally = &relay->tally;
    double latency = transfer->began - relay->inbox->taken.arrived;
    size_t bucket = 0;

    tally->durations[tally->frames % KEPT_DURATIONS] = transfer->ended - transfer->began;
    tally->frames++;
    if (isnan(latency)) {
        return;
    }
    while (bucket < relay->bound_count && latency > relay->bounds[bucket]) {
        bucket++;
    }
    tally->latency_counts[bucket]++;
    tally->latency_sum += latency;
}

/* Returns 0, or the errno of a transfer. Whatever ends it is left in the mailbox, for take(). */
static int relay_frames(Relay *relay)
{
    Inbox *inbox = relay->inbox;
    Mailbox *mailbox = inbox->mailbox;
    struct transfer transfer = {0};
    bool is_guarded = true;

    pthread_mutex_lock(&mailbox->lock);
    while (is_guarded) {
        mailbox_wait(mailbox, relay->due);
        if (mailbox->is_woken || !inbox->is_posted || mailbox->posted > 1) {
            break;
        }
        inbox_take(inbox);
        relay->busy_since = seconds_now();
        pthread_mutex_unlock(&mailbox->lock);

        transfer = send_taken(relay);
        is_guarded = transfer.error || settings_hold(relay, transfer.ended);

        pthread_mutex_lock(&mailbox->lock);
        relay->busy_since = INFINITY;
        if (transfer.error) {
            inbox_put_back(inbox);
            break;
        }
        count_taken(relay, &transfer);
        frame_swap(&inbox->taken, &relay->shown);
        relay->due = is_guarded ? transfer.began + relay->hold : 0;
    }
    pthread_mutex_unlock(&mailbox->lock);
    return transfer.error;
}

static PyObject *Relay_run(PyObject *self, PyObject *Py_UNUSED(args))
{
    Relay *relay = (Relay *)self;
    Mailbox *mailbox = relay->inbox->mailbox;
    PyThreadState *thread;
    int error;

    if (mailbox_claim(mailbox) < 0) {
        return NULL;
    }
    thread = PyEval_SaveThread();
    error = relay_frames(relay);
    PyEval_RestoreThread(thread);
    mailbox->is_served = false;
    if (error) {
        errno = error;
        return PyErr_SetFromErrno(PyExc_OSError);
    }
    Py_RETURN_NONE;
}

static PyObject *Relay_shown(PyObject *self, PyObject *Py_UNUSED(args))
{
    Relay *relay = (Relay *)self;
    pthread_mutex_t *lock = &relay->inbox->mailbox->lock;
    const int collects = PyGC_Disable(); /* a finalizer might want the lock */
    PyObject *fields;

    pthread_mutex_lock(lock);
    fields = relay->tally.frames ? frame_to_python(&relay->shown) : Py_NewRef(Py_None);
    pthread_mutex_unlock(lock);
    if (collects) {
        PyGC_Enable();
    }
    return fields;
}

static PyObject *Relay_tally(PyObject *self, PyObject *Py_UNUSED(args))
{
    Relay *relay = (Relay *)self;
    pthread_mutex_t *lock = &relay->inbox->mailbox->lock;
    struct tally tally;
    Py_ssize_t counts_size = (relay->bound_count + 1) * sizeof(tally.latency_counts[0]);
    Py_ssize_t durations_size;

    pthread_mutex_lock(lock);
    tally = relay->tally;
    pthread_mutex_unlock(lock);
    durations_size = Py_MIN(tally.frames, KEPT_DURATIONS) * sizeof(tally.durations[0]);
    return Py_BuildValue("Kdy#y#", tally.frames, tally.latency_sum, (const char *)tally.latency_counts, counts_size,
                         (const char *)tally.durations, durations_size);
}

static PyObject *Relay_busy_since(PyObject *self, PyObject *Py_UNUSED(args))
{
    Relay *relay = (Relay *)self;
    pthread_mutex_t *lock = &relay->inbox->mailbox->lock;
    double since;

    pthread_mutex_lock(lock);
    since = relay->busy_since;
    pthread_mutex_unlock(lock);
    return PyFloat_FromDouble(since);
}

static int read_bounds(Relay *relay, PyObject *bounds)
{
    if (PyTuple_GET_SIZE(bounds) > MAX_BOUNDS) {
        PyErr_Format(PyExc_ValueError, "a histogram has at most %d bounds", MAX_BOUNDS);
        return -1;
    }
    relay->bound_count = PyTuple_GET_SIZE(bounds);
    for (size_t n = 0; n < relay->bound_count; n++) {
        relay->bounds[n] = PyFloat_AsDouble(PyTuple_GET_ITEM(bounds, n));
        if (PyErr_Occurred()) {
            return -1;
        }
    }
    return 0;
}

static int allocate_buffers(Relay *relay)
{
    const Recipe *recipe = relay->recipe;

    relay->codes = malloc(recipe->code_count * sizeof(*relay->codes));
    relay->wire = malloc(recipe->blank.len);
    if (!relay->codes || !relay->wire) {
        PyErr_NoMemory();
        return -1;
    }
    memcpy(relay->wire, recipe->blank.buf, recipe->blank.len);
    return frame_init(&relay->shown, recipe->length);
}

static PyObject *Relay_new(PyTypeObject *type, PyObject *args, PyObject *keywords)
{
    static char *names[] = {
        "inbox", "recipe", "master",        "fd",       "piece", "pause",          "ready_at",
        "hold",  "guards", "guard_seconds", "guard_at", "due",   "latency_bounds", NULL,
    };
    Relay *relay = (Relay *)type->tp_alloc(type, 0);
    PyObject *inbox;
    PyObject *recipe;
    PyObject *bounds;

    if (!relay) {
        return NULL;
    }
    if (!PyArg_ParseTupleAndKeywords(args, keywords, "O!O!dindddy*dddO!", names, &InboxType, &inbox, &RecipeType,
                                     &recipe, &relay->master, &relay->fd, &relay->piece, &relay->pause,
                                     &relay->ready_at, &relay->hold, &relay->guards, &relay->guard_seconds,
                                     &relay->guard_at, &relay->due, &PyTuple_Type, &bounds)) {
        goto fail;
    }
    relay->inbox = (Inbox *)Py_NewRef(inbox);
    relay->recipe = (Recipe *)Py_NewRef(recipe);
    relay->busy_since = INFINITY;
    if (relay->inbox->length != relay->recipe->length) {
        PyErr_SetString(PyExc_ValueError, "the inbox's frames do not fit the recipe");
        goto fail;
    }
    if (read_bounds(relay, bounds) < 0 || allocate_buffers(relay) < 0) {
        goto fail;
    }
    return (PyObject *)relay;

fail:
    Py_DECREF(relay);
    return NULL;
}

static void Relay_dealloc(PyObject *self)
{
    Relay *relay = (Relay *)self;

    free(relay->codes);
    free(relay->wire);
    frame_free(&relay->shown);
    PyBuffer_Release(&relay->guards);
    Py_XDECREF(relay->recipe);
    Py_XDECREF(relay->inbox);
    Py_TYPE(self)->tp_free(self);
}

static PyMethodDef Relay_methods[] = {
    {.ml_name = "run", .ml_meth = Relay_run, .ml_flags = METH_NOARGS},
    {.ml_name = "shown", .ml_meth = Relay_shown, .ml_flags = METH_NOARGS},
    {.ml_name = "tally", .ml_meth = Relay_tally, .ml_flags = METH_NOARGS},
    {.ml_name = "busy_since", .ml_meth = Relay_busy_since, .ml_flags = METH_NOARGS},
    {0},
};

static PyMemberDef Relay_members[] = {
    {.name = "due", .type = T_DOUBLE, .offset = offsetof(Relay, due), .flags = READONLY},
    {.name = "ready_at", .type = T_DOUBLE, .offset = offsetof(Relay, ready_at), .flags = READONLY},
    {0},
};

PyTypeObject RelayType = {
    .tp_name = "bridge.native._native.Relay",
    .tp_basicsize = sizeof(Relay),
    .tp_new = Relay_new,
    .tp_dealloc = Relay_dealloc,
    .tp_methods = Relay_methods,
    .tp_members = Relay_members,
    .ob_base = PyVarObject_HEAD_INIT(NULL, 0) /* last, as it brings its own comma */
};
