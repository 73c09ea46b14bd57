/* The write half: a mailbox for the newest frame, and a loop that looks it up and writes it without the GIL.
 * bridge/outputs/recipe.py compiles the tables, and _native.pyi describes each method. */
#include "native.h"

#include <math.h>
#include <pthread.h>
#include <structmember.h>
#include <sys/ioctl.h>
#include <time.h>
#include <unistd.h>

#define BOUNDS 12

/* Neighbouring codes that are worked out alike: curves[curve + value] * scale * curves[dimmer_curve + dimmer]. */
typedef struct { double scale, weight; uint32_t count, curve, dimmer, dimmer_curve; } Run;
/* One byte of each LED's data: eight bits of a code choose the bytes that go on the wire. */
typedef struct { uint32_t first_code, shift, table, at; } Lane;
/* An ioctl that reads a setting of the device, and the answer that it must give. */
typedef struct { uint32_t request, answer; } Guard;
typedef struct { uint8_t *bytes; size_t length; double arrived; } Frame;
typedef struct { int fd; Py_ssize_t piece; double pause, hold, guard_seconds; Py_buffer guards; } Device;

enum { PLACES, CURVES, RUNS, LANES, TABLES, BLANK, ARRAYS };
#define COUNT(recipe, array, type) ((size_t)(recipe)->arrays[array].len / sizeof(type))

typedef struct {
    PyObject *strip;
    Py_buffer arrays[ARRAYS];
    unsigned length, leds, wide, symbol, stride;
    double allowed;
    uint16_t *codes;
    uint8_t *wire;
} Recipe;

struct Port {
    PyObject_HEAD
    pthread_mutex_t lock; /* never held during a transfer, nor while waiting for the GIL */
    pthread_cond_t bell;
    int pending, woken, serving;
    PyObject *strip, *posted_strip, *posted_level;
    Py_ssize_t length;
    Frame posted, taken, shown;
    Recipe recipe;
    double due, ready_at, guard_at; /* the serving thread's own */
    double busy_since, latency_sum, bounds[BOUNDS];
    unsigned long long frames, skipped, latencies[BOUNDS + 1];
};

static double monotonic(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec + now.tv_nsec / 1e9;
}

static struct timespec moment(double at) { return (struct timespec){(time_t)at, (long)((at - floor(at)) * 1e9)}; }

static void swap(Frame *a, Frame *b) { Frame held = *a; *a = *b; *b = held; }

static inline void spread(uint8_t *to, const uint16_t *codes, const uint8_t *table, unsigned shift, size_t leds,
                          size_t stride, size_t symbol) {
    for (size_t n = 0; n < leds; n++) memcpy(to + n * stride, table + (codes[n] >> shift & 255) * symbol, symbol);
}

/* Fills recipe->wire, unless the frame may pass the budget. It multiplies in numpy's order, to round as that does. */
static int look_up(const Recipe *recipe, const uint8_t *channels) {
    const uint32_t *places = recipe->arrays[PLACES].buf;
    const double *curves = recipe->arrays[CURVES].buf;
    const Run *run = recipe->arrays[RUNS].buf;
    const Lane *lane = recipe->arrays[LANES].buf;
    uint16_t *codes = recipe->codes;
    double draw = 0;
    for (const Run *end = run + COUNT(recipe, RUNS, Run); run < end; run++) {
        const double *curve = curves + run->curve, scale = run->scale;
        const double dimmer = run->dimmer < recipe->length ? curves[run->dimmer_curve + channels[run->dimmer]] : 1;
        const uint16_t *last = codes + run->count;
        uint64_t sum = 0;
        if (recipe->wide)
            for (; codes < last; places += 2)
                sum += *codes++ = lrint(curve[channels[places[0]] | channels[places[1]] << 8] * scale * dimmer);
        else
            while (codes < last) sum += *codes++ = lrint(curve[channels[*places++]] * scale * dimmer);
        draw += sum * run->weight;
    }
    if (draw > recipe->allowed) return 0;
    for (const Lane *end = lane + COUNT(recipe, LANES, Lane); lane < end; lane++) {
#define SPREAD(symbol) spread(recipe->wire + lane->at, recipe->codes + lane->first_code, \
    (uint8_t *)recipe->arrays[TABLES].buf + lane->table, lane->shift, recipe->leds, recipe->stride, symbol); break
        switch (recipe->symbol) { /* a size that the compiler knows is copied without a call */
            case 1: SPREAD(1);
            case 3: SPREAD(3);
            case 4: SPREAD(4);
            case 5: SPREAD(5);
            case 8: SPREAD(8);
            default: SPREAD(recipe->symbol);
        }
    }
    return 1;
}

/* Whether look_up stays inside every array, whatever the channels are. */
static int is_sound(const Recipe *recipe) {
    const uint32_t *places = recipe->arrays[PLACES].buf;
    const Run *runs = recipe->arrays[RUNS].buf;
    const Lane *lanes = recipe->arrays[LANES].buf;
    uint64_t codes = 0, curves = COUNT(recipe, CURVES, double), symbol = recipe->symbol, leds = recipe->leds;
    int sound = leds > 0 && recipe->wide <= 1;
    for (size_t n = 0; n < COUNT(recipe, PLACES, uint32_t); n++) sound &= places[n] < recipe->length;
    for (size_t n = 0; n < COUNT(recipe, RUNS, Run); codes += runs[n++].count)
        sound &= runs[n].curve + (recipe->wide ? 65536ull : 256) <= curves && runs[n].dimmer_curve + 256ull <= curves;
    for (size_t n = 0; n < COUNT(recipe, LANES, Lane); n++)
        sound &= lanes[n].first_code + leds <= codes && lanes[n].shift < 16 &&
                 lanes[n].table + 256 * symbol <= COUNT(recipe, TABLES, char) &&
                 lanes[n].at + (leds - 1) * recipe->stride + symbol <= COUNT(recipe, BLANK, char);
    return sound && codes << recipe->wide == COUNT(recipe, PLACES, uint32_t);
}

static void release(Recipe *recipe) {
    for (int n = 0; n < ARRAYS; n++) PyBuffer_Release(&recipe->arrays[n]);
    Py_XDECREF(recipe->strip);
    free(recipe->codes);
    free(recipe->wire);
}

static void post(Port *port, const uint8_t *channels, size_t length, double arrived, PyObject *level) {
    PyObject *old_strip = NULL, *old_level = NULL;
    pthread_mutex_lock(&port->lock);
    Frame *frame = &port->posted;
    uint8_t *room = NULL;
    if (length && length == (size_t)port->length)
        room = length == frame->length ? frame->bytes : realloc(frame->bytes, length);
    port->skipped += !room || port->pending;
    if (room) {
        *frame = (Frame){memcpy(room, channels, length), length, arrived};
        old_strip = port->posted_strip, old_level = port->posted_level;
        port->posted_strip = Py_NewRef(port->strip), port->posted_level = Py_XNewRef(level);
        port->pending = 1;
    }
    pthread_mutex_unlock(&port->lock);
    pthread_cond_signal(&port->bell);
    Py_XDECREF(old_strip);
    Py_XDECREF(old_level);
}

void port_post(Port *port, const uint8_t *channels, size_t length, double arrived) {
    post(port, channels, length, arrived, NULL);
}

/* Returns 0, or the errno. */
static int transfer(const Device *device, const uint8_t *wire, Py_ssize_t left) {
    while (left) {
        Py_ssize_t piece = left < device->piece ? left : device->piece, sent = write(device->fd, wire, piece);
        if (sent < 0 && errno == EINTR) continue;
        if (sent != piece) return sent < 0 ? errno : EIO;
        wire += piece, left -= piece;
    }
    return 0;
}

static int guards_hold(const Device *device) {
    const Guard *guards = device->guards.buf;
    for (size_t n = 0; n < device->guards.len / sizeof(Guard); n++) {
        uint32_t answer = 0;
        if (ioctl(device->fd, guards[n].request, &answer) < 0 || answer != guards[n].answer) return 0;
    }
    return 1;
}

/* Writes frames until Python is needed. Returns -1, or else port->taken is Python's: 0, or its transfer's errno. */
static int write_frames(Port *port, const Device *device) {
    const Recipe *recipe = &port->recipe;
    int result = -1;
    pthread_mutex_lock(&port->lock);
    while (!port->woken) {
        if (!port->pending) {
            struct timespec due = moment(fmin(fmax(port->due, 0), INT32_MAX));
            if (pthread_cond_timedwait(&port->bell, &port->lock, &due)) break;
            continue;
        }
        if (device->fd < 0 || port->posted_level || port->posted_strip != recipe->strip ||
            port->posted.length != recipe->length) break;
        swap(&port->posted, &port->taken);
        port->pending = 0;
        double began = port->busy_since = monotonic();
        pthread_mutex_unlock(&port->lock);

        int fits = look_up(recipe, port->taken.bytes), error = 0, guarded = 1;
        if (fits) {
            struct timespec ready = moment(port->ready_at);
            while ((began = monotonic()) < port->ready_at)
                clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &ready, NULL);
            error = transfer(device, recipe->wire, recipe->arrays[BLANK].len);
            if (device->pause) port->ready_at = monotonic() + device->pause;
            if (began >= port->guard_at) guarded = guards_hold(device), port->guard_at = began + device->guard_seconds;
        }

        pthread_mutex_lock(&port->lock);
        port->busy_since = INFINITY;
        if (!fits || error) { result = error; break; }
        double latency = began - port->taken.arrived;
        if (!isnan(latency)) {
            int bucket = 0;
            while (bucket < BOUNDS && latency > port->bounds[bucket]) bucket++;
            port->latencies[bucket]++, port->latency_sum += latency;
        }
        swap(&port->taken, &port->shown);
        port->frames++;
        port->due = guarded ? began + device->hold : 0;
        if (!guarded) break;
    }
    port->woken = 0;
    pthread_mutex_unlock(&port->lock);
    return result;
}

static int is_served(Port *port) {
    if (port->serving) PyErr_SetString(PyExc_RuntimeError, "another thread is serving this port");
    return port->serving;
}

static PyObject *Port_serve(Port *port, PyObject *args) {
    Device device;
    int error;
    if (is_served(port) || !PyArg_ParseTuple(args, "indddy*", &device.fd, &device.piece, &device.pause, &device.hold,
                                             &device.guard_seconds, &device.guards)) return NULL;
    if (device.piece < 1) device.piece = PY_SSIZE_T_MAX;
    port->serving = 1;
    Py_BEGIN_ALLOW_THREADS
    error = write_frames(port, &device);
    Py_END_ALLOW_THREADS
    port->serving = 0;
    PyBuffer_Release(&device.guards);
    /* Only threads that hold the GIL post, so no lock is needed from here on. */
    PyObject *strip = port->recipe.strip, *level = NULL;
    if (error <= 0 && port->pending) {
        port->skipped += !error;
        swap(&port->posted, &port->taken);
        port->pending = error = 0, strip = port->posted_strip, level = port->posted_level;
    }
    if (error < 0) Py_RETURN_NONE;
    Py_INCREF(strip), Py_XINCREF(level); /* building the tuple may collect garbage, and so let a post in */
    return Py_BuildValue("Ny#Ndi", strip, port->taken.bytes, (Py_ssize_t)port->taken.length,
                         level ? level : PyFloat_FromDouble(1), port->taken.arrived, error);
}

static PyObject *Port_load(Port *port, PyObject *args) {
    Recipe new = {0}, old = port->recipe;
    Py_buffer *arrays = new.arrays;
    if (is_served(port) || !PyArg_ParseTuple(args, "|Oy*y*y*y*y*y*IIIIId", &new.strip, arrays, arrays + 1, arrays + 2,
            arrays + 3, arrays + 4, arrays + 5, &new.length, &new.leds, &new.wide, &new.symbol, &new.stride,
            &new.allowed)) return NULL;
    if (Py_XNewRef(new.strip)) {
        new.codes = malloc(arrays[PLACES].len / 2 + 1), new.wire = malloc(arrays[BLANK].len + 1);
        if (!new.codes || !new.wire) return release(&new), PyErr_NoMemory();
        if (!is_sound(&new)) return release(&new), PyErr_Format(PyExc_ValueError, "the recipe leaves its arrays");
        memcpy(new.wire, arrays[BLANK].buf, arrays[BLANK].len);
    }
    port->recipe = new, port->shown.length = 0;
    release(&old);
    Py_RETURN_NONE;
}

static PyObject *Port_render(Port *port, PyObject *args) {
    Py_buffer channels;
    if (is_served(port) || !PyArg_ParseTuple(args, "y*", &channels)) return NULL;
    const Recipe *recipe = &port->recipe;
    int fits = recipe->strip && (size_t)channels.len == recipe->length && look_up(recipe, channels.buf);
    PyBuffer_Release(&channels);
    return fits ? PyBytes_FromStringAndSize((char *)recipe->wire, recipe->arrays[BLANK].len) : Py_NewRef(Py_None);
}

static PyObject *Port_assign(Port *port, PyObject *args) {
    PyObject *strip;
    if (!PyArg_ParseTuple(args, "On", &strip, &port->length)) return NULL;
    Py_XSETREF(port->strip, Py_NewRef(strip));
    Py_RETURN_NONE;
}

static PyObject *Port_post(Port *port, PyObject *args) {
    Py_buffer channels;
    PyObject *level = Py_None;
    double arrived;
    if (!PyArg_ParseTuple(args, "y*d|O", &channels, &arrived, &level)) return NULL;
    post(port, channels.buf, channels.len, arrived, level == Py_None ? NULL : level);
    PyBuffer_Release(&channels);
    Py_RETURN_NONE;
}

static PyObject *Port_wake(Port *port, PyObject *Py_UNUSED(args)) {
    pthread_mutex_lock(&port->lock);
    port->woken = 1;
    pthread_mutex_unlock(&port->lock);
    pthread_cond_signal(&port->bell);
    Py_RETURN_NONE;
}

static PyObject *Port_shown(Port *port, PyObject *Py_UNUSED(args)) {
    pthread_mutex_lock(&port->lock);
    PyObject *channels = PyBytes_FromStringAndSize((char *)port->shown.bytes, port->shown.length);
    pthread_mutex_unlock(&port->lock);
    return channels;
}

static PyObject *Port_counts(Port *port, PyObject *Py_UNUSED(args)) {
    pthread_mutex_lock(&port->lock);
    Port copy = *port;
    pthread_mutex_unlock(&port->lock);
    unsigned long long *n = copy.latencies;
    return Py_BuildValue("KKdd[KKKKKKKKKKKKK]", copy.frames, copy.skipped, copy.busy_since, copy.latency_sum, n[0],
                         n[1], n[2], n[3], n[4], n[5], n[6], n[7], n[8], n[9], n[10], n[11], n[12]);
}

static PyObject *Port_new(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords)) {
    double b[BOUNDS];
    if (!PyArg_ParseTuple(args, "(dddddddddddd)", b, b + 1, b + 2, b + 3, b + 4, b + 5, b + 6, b + 7, b + 8, b + 9,
                          b + 10, b + 11)) return NULL;
    Port *port = (Port *)type->tp_alloc(type, 0);
    if (!port) return NULL;
    pthread_condattr_t steady;
    pthread_condattr_init(&steady);
    pthread_condattr_setclock(&steady, CLOCK_MONOTONIC);
    pthread_cond_init(&port->bell, &steady);
    pthread_mutex_init(&port->lock, NULL);
    memcpy(port->bounds, b, sizeof b);
    port->busy_since = INFINITY;
    return (PyObject *)port;
}

static void Port_dealloc(Port *port) {
    release(&port->recipe);
    Py_XDECREF(port->strip);
    Py_XDECREF(port->posted_strip);
    Py_XDECREF(port->posted_level);
    free(port->posted.bytes), free(port->taken.bytes), free(port->shown.bytes);
    Py_TYPE(port)->tp_free(port);
}

#define METHOD(name, flags) {#name, (PyCFunction)Port_##name, flags, NULL}
PyTypeObject PortType = {
    PyVarObject_HEAD_INIT(NULL, 0).tp_name = "bridge.native._native.Port",
    .tp_basicsize = sizeof(Port), .tp_new = Port_new, .tp_dealloc = (destructor)Port_dealloc,
    .tp_methods = (PyMethodDef[]){METHOD(assign, METH_VARARGS), METHOD(post, METH_VARARGS), METHOD(wake, METH_NOARGS),
                                  METHOD(load, METH_VARARGS), METHOD(serve, METH_VARARGS), METHOD(render, METH_VARARGS),
                                  METHOD(shown, METH_NOARGS), METHOD(counts, METH_NOARGS), {0}},
    .tp_members = (PyMemberDef[]){{"due", T_DOUBLE, offsetof(Port, due), 0, NULL},
                                  {"ready_at", T_DOUBLE, offsetof(Port, ready_at), 0, NULL}, {0}},
};

PyMODINIT_FUNC PyInit__native(void) {
    static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "bridge.native._native", .m_size = -1};
    PyObject *module = PyModule_Create(&definition);
    if (module && PyModule_AddType(module, &PortType) < 0) Py_CLEAR(module);
    return module;
}
