/* Streams and their counters: is this the packet that was expected? The reference is frames/stream.py. */
#include "table.h"

#define LATE_SECONDS 0.15

enum {
    LONGEST_GAP = 8,
    SHORT_GAP = 2,
    NUMBERS = 256,
};

/* Tells levels apart, and is no defence against anyone. */
static uint64_t digest_of(const uint8_t *levels, Py_ssize_t count)
{
    const uint64_t prime = 0x9E3779B97F4A7C15;
    uint64_t sum = count;
    Py_ssize_t at = 0;

    for (; at + 8 <= count; at += 8) {
        uint64_t word;

        memcpy(&word, levels + at, 8);
        sum = (sum ^ word) * prime;
        sum ^= sum >> 32;
    }
    for (; at < count; at++) {
        sum = (sum ^ levels[at]) * prime;
        sum ^= sum >> 32;
    }
    return sum;
}

PyObject *digest(PyObject *Py_UNUSED(module), PyObject *levels)
{
    if (check_entry(levels, &PyBytes_Type) < 0) {
        return NULL;
    }
    return PyLong_FromUnsignedLongLong(digest_of((uint8_t *)PyBytes_AS_STRING(levels), PyBytes_GET_SIZE(levels)));
}

static bool is_next(const Counter *counter, int number)
{
    return number - 1 == counter->number || (counter->number == counter->top && number <= 1);
}

/* An age of 0 is the newest. */
static const struct record *record_of(const Stream *stream, int age)
{
    return &stream->history[(stream->latest + HISTORY - age) % HISTORY];
}

static int number_in(const Stream *stream, const struct packet *packet)
{
    return packet->data[stream->shape.number_at] & stream->shape.number_bits;
}

bool stream_matches(const Stream *stream, const struct packet *packet)
{
    const struct shape *shape = &stream->shape;
    uint8_t difference = 0;

    if (!shape->mask || packet->length != shape->length) {
        return false;
    }
    for (Py_ssize_t n = 0; n < shape->header_length; n++) {
        difference |= (packet->data[n] & shape->mask[n]) ^ shape->header[n];
    }
    return !difference;
}

static bool is_doubtful(const Stream *stream, const struct packet *packet, int number)
{
    uint64_t own = digest_of(packet->data + stream->shape.levels_at, stream->shape.count);
    bool harmless = own == record_of(stream, 0)->digest && packet->at - stream->heard >= stream->echo;

    for (int age = 0; age < stream->records; age++) {
        const struct record *record = record_of(stream, age);

        if (age && packet->at - record->at >= LATE_SECONDS) {
            break;
        }
        if (record->lost || (record->number == number && record->digest == own && !harmless)) {
            return true;
        }
    }
    return false;
}

/* The packet must match. Returns how many were lost before it, or ASK_THE_RULES. */
int stream_lost_before(const Stream *stream, const struct packet *packet)
{
    const uint8_t *successors = stream->successors ? (uint8_t *)PyBytes_AS_STRING(stream->successors) : NULL;
    int number = number_in(stream, packet);
    int due = successors ? successors[(uint8_t)stream->number] : -1;

    if (!stream->records || packet->at < stream->counter->ask_until) {
        return ASK_THE_RULES;
    }
    if (number == due || (stream->follows && is_next(stream->counter, number))) {
        bool suspect = stream->wary || (number == stream->number && packet->at - stream->heard < stream->echo);

        return suspect && is_doubtful(stream, packet, number) ? ASK_THE_RULES : 0;
    }
    if (!successors || number <= stream->number) {
        return ASK_THE_RULES;
    }
    for (int lost = 1; lost <= SHORT_GAP; lost++) {
        due = successors[due];
        if (number == due) {
            return is_doubtful(stream, packet, number) ? ASK_THE_RULES : lost;
        }
    }
    return ASK_THE_RULES;
}

static void count_trouble(Stream *stream, int lost, bool changed)
{
    int missed = 0;

    /* Where the levels are the same after a gap, nothing was missed. */
    if (changed) {
        missed = lost <= LONGEST_GAP ? lost : 2;
    }
    stream->trouble = Py_MAX(0, Py_MIN((long long)stream->trouble + missed - 1, MOST_TROUBLE));
}

/* Whether this port goes on as if the latest packet, with other levels and from another port, had not been. */
static bool was_interrupted(const Stream *stream, int port, int number, uint64_t own)
{
    const struct record *first = record_of(stream, 2);
    const struct record *second = record_of(stream, 1);
    const struct record *stranger = record_of(stream, 0);

    if (stream->records < 3 || first->port != port || second->port != port) {
        return false;
    }
    if ((uint8_t)(number - second->number) != (uint8_t)(second->number - first->number)) {
        return false;
    }
    return stranger->digest != second->digest && stranger->digest != own;
}

/* The packet must match. */
void stream_keep(Stream *stream, const struct packet *packet, long long serial, int lost)
{
    const uint8_t *fresh = packet->data + stream->shape.levels_at;
    Py_ssize_t count = stream->shape.count;
    Counter *counter = stream->counter;
    int number = number_in(stream, packet);
    uint64_t own = digest_of(fresh, count);

    if (!stream->records || memcmp(stream->levels, fresh, count)) {
        memcpy(stream->levels, fresh, count);
        stream->changed = serial;
    }
    count_trouble(stream, lost, stream->changed == serial);
    if (stream->records && packet->port != record_of(stream, 0)->port) {
        stream->port_changed_at = packet->at;
        if (was_interrupted(stream, packet->port, number, own)) {
            stream->interrupted_at = packet->at;
        }
    }
    stream->records = Py_MIN(stream->records + 1, HISTORY);
    stream->latest = (stream->latest + 1) % HISTORY;
    stream->history[stream->latest] = (struct record){
        .serial = serial,
        .at = packet->at,
        .digest = own,
        .port = packet->port,
        .lost = lost,
        .number = number,
    };
    stream->number = number;
    stream->heard = packet->at;
    stream->serial = serial;
    stream->pushed = !stream->push || (packet->data[0] & stream->push);

    if (number != counter->number && !is_next(counter, number)) {
        counter->broken = serial;
    }
    counter->number = number;
    Py_XSETREF(counter->stream, (Stream *)Py_NewRef(stream));
}

static int Counter_init(Counter *counter, PyObject *args, PyObject *keywords)
{
    static char *names[] = {"top", NULL};

    counter->number = -1;
    counter->ask_until = -INFINITY;
    return PyArg_ParseTupleAndKeywords(args, keywords, "i", names, &counter->top) ? 0 : -1;
}

static PyObject *Counter_is_next(Counter *counter, PyObject *args)
{
    uint8_t number;

    return PyArg_ParseTuple(args, "b", &number) ? PyBool_FromLong(is_next(counter, number)) : NULL;
}

static int Counter_traverse(Counter *counter, visitproc visit, void *arg)
{
    Py_VISIT(counter->stream);
    return 0;
}

static int Counter_clear(Counter *counter)
{
    Py_CLEAR(counter->stream);
    return 0;
}

static void Counter_dealloc(Counter *counter)
{
    PyObject_GC_UnTrack(counter);
    Counter_clear(counter);
    Py_TYPE(counter)->tp_free(counter);
}

static PyMethodDef Counter_methods[] = {
    {.ml_name = "is_next", .ml_meth = (PyCFunction)Counter_is_next, .ml_flags = METH_VARARGS},
    {0},
};

static PyMemberDef Counter_members[] = {
    {.name = "number", .type = T_INT, .offset = offsetof(Counter, number)},
    {.name = "ask_until", .type = T_DOUBLE, .offset = offsetof(Counter, ask_until)},
    {.name = "stream", .type = T_OBJECT, .offset = offsetof(Counter, stream), .flags = READONLY},
    {.name = "broken", .type = T_LONGLONG, .offset = offsetof(Counter, broken), .flags = READONLY},
    {0},
};

PyTypeObject CounterType = {.tp_name = "bridge.native._native.Counter",
                            .tp_basicsize = sizeof(Counter),
                            .tp_flags = ENTRY_FLAGS,
                            .tp_new = PyType_GenericNew,
                            .tp_init = (initproc)Counter_init,
                            .tp_traverse = (traverseproc)Counter_traverse,
                            .tp_clear = (inquiry)Counter_clear,
                            .tp_dealloc = (destructor)Counter_dealloc,
                            .tp_methods = Counter_methods,
                            .tp_members = Counter_members,
                            .ob_base = PyVarObject_HEAD_INIT(NULL, 0)};

static int Stream_init(Stream *stream, PyObject *args, PyObject *keywords)
{
    static char *names[] = {"size", "counter", NULL};
    Py_ssize_t size;
    PyObject *counter;

    if (!PyArg_ParseTupleAndKeywords(args, keywords, "nO!", names, &size, &CounterType, &counter)) {
        return -1;
    }
    if (stream->levels || size < 0) {
        return refuse("a stream gets its size once, and that is not negative");
    }
    stream->levels = PyMem_Calloc(size, 1);
    if (!stream->levels) {
        PyErr_NoMemory();
        return -1;
    }
    stream->size = size;
    stream->rank = 1;
    stream->number = -1;
    stream->heard = -INFINITY;
    stream->port_changed_at = -INFINITY;
    stream->interrupted_at = -INFINITY;
    Py_XSETREF(stream->counter, (Counter *)Py_NewRef(counter));
    return 0;
}

static bool is_sound(const struct shape *shape, Py_ssize_t size)
{
    return shape->header_length <= shape->length && shape->number_at >= 0 && shape->number_at < shape->length &&
           shape->levels_at >= 0 && shape->count >= 0 && shape->count <= size &&
           shape->count <= shape->length - shape->levels_at;
}

static PyObject *Stream_expect(Stream *stream, PyObject *args, PyObject *keywords)
{
    static char *names[] = {"packet", "mask", "number_at", "number_bits", "levels_at", "count", NULL};
    struct shape shape;
    const uint8_t *packet;
    const uint8_t *mask;

    if (!PyArg_ParseTupleAndKeywords(args, keywords, "y#y#nbnn", names, &packet, &shape.length, &mask,
                                     &shape.header_length, &shape.number_at, &shape.number_bits, &shape.levels_at,
                                     &shape.count)) {
        return NULL;
    }
    if (!stream->levels || !is_sound(&shape, stream->size)) {
        return PyErr_Format(PyExc_ValueError, "the shape leaves the packet or the stream");
    }
    shape.mask = PyMem_Calloc(shape.header_length, 2);
    if (!shape.mask) {
        return PyErr_NoMemory();
    }
    shape.header = shape.mask + shape.header_length;
    for (Py_ssize_t n = 0; n < shape.header_length; n++) {
        shape.mask[n] = mask[n];
        shape.header[n] = packet[n] & mask[n];
    }
    PyMem_Free(stream->shape.mask);
    stream->shape = shape;
    Py_RETURN_NONE;
}

static PyObject *Stream_history(Stream *stream, PyObject *args)
{
    int most = HISTORY;
    PyObject *list;

    if (!PyArg_ParseTuple(args, "|i", &most)) {
        return NULL;
    }
    most = Py_MAX(0, Py_MIN(most, stream->records));
    list = PyList_New(most);
    for (int n = 0; list && n < most; n++) {
        const struct record *record = record_of(stream, most - 1 - n);
        PyObject *fields = Py_BuildValue("LdiKii", record->serial, record->at, record->number,
                                         (unsigned long long)record->digest, record->lost, record->port);

        if (!fields) {
            Py_DECREF(list);
            return NULL;
        }
        PyList_SET_ITEM(list, n, fields);
    }
    return list;
}

static PyObject *Stream_get_levels(Stream *stream, void *Py_UNUSED(closure))
{
    return PyBytes_FromStringAndSize((char *)stream->levels, stream->size);
}

static int set_bytes(Stream *stream, PyObject *value, void *link, Py_ssize_t length)
{
    if (value && PyBytes_Check(value) && (!stream->levels || PyBytes_GET_SIZE(value) != length)) {
        return refuse("the bytes have the wrong length");
    }
    return link_set((PyObject *)stream, value, link);
}

static int Stream_set_successors(Stream *stream, PyObject *value, void *link)
{
    return set_bytes(stream, value, link, NUMBERS);
}

static int Stream_set_ranks(Stream *stream, PyObject *value, void *link)
{
    return set_bytes(stream, value, link, stream->size);
}

static int Stream_traverse(Stream *stream, visitproc visit, void *arg)
{
    Py_VISIT(stream->counter);
    Py_VISIT(stream->parts);
    Py_VISIT(stream->gate);
    Py_VISIT(stream->opens);
    return 0;
}

/* The counter stays, as the table never tests for it. Its own link breaks that cycle. */
static int Stream_clear(Stream *stream)
{
    Py_CLEAR(stream->parts);
    Py_CLEAR(stream->gate);
    Py_CLEAR(stream->opens);
    return 0;
}

static void Stream_dealloc(Stream *stream)
{
    PyObject_GC_UnTrack(stream);
    Stream_clear(stream);
    Py_XDECREF(stream->counter);
    Py_XDECREF(stream->successors);
    Py_XDECREF(stream->ranks);
    PyMem_Free(stream->shape.mask);
    PyMem_Free(stream->levels);
    Py_TYPE(stream)->tp_free(stream);
}

static PyMethodDef Stream_methods[] = {
    {.ml_name = "expect", .ml_meth = WITH_KEYWORDS(Stream_expect), .ml_flags = METH_VARARGS | METH_KEYWORDS},
    {.ml_name = "history", .ml_meth = (PyCFunction)Stream_history, .ml_flags = METH_VARARGS},
    {0},
};

static PyMemberDef Stream_members[] = {
    {.name = "follows", .type = T_BOOL, .offset = offsetof(Stream, follows)},
    {.name = "wary", .type = T_BOOL, .offset = offsetof(Stream, wary)},
    {.name = "echo", .type = T_DOUBLE, .offset = offsetof(Stream, echo)},
    {.name = "push", .type = T_UBYTE, .offset = offsetof(Stream, push)},
    {.name = "rank", .type = T_UBYTE, .offset = offsetof(Stream, rank)},
    {.name = "number", .type = T_INT, .offset = offsetof(Stream, number)},
    {.name = "trouble", .type = T_INT, .offset = offsetof(Stream, trouble)},
    {.name = "slot_count", .type = T_PYSSIZET, .offset = offsetof(Stream, shape.count), .flags = READONLY},
    {.name = "heard", .type = T_DOUBLE, .offset = offsetof(Stream, heard), .flags = READONLY},
    {.name = "serial", .type = T_LONGLONG, .offset = offsetof(Stream, serial), .flags = READONLY},
    {.name = "changed", .type = T_LONGLONG, .offset = offsetof(Stream, changed), .flags = READONLY},
    {.name = "pushed", .type = T_BOOL, .offset = offsetof(Stream, pushed), .flags = READONLY},
    {.name = "placed", .type = T_LONGLONG, .offset = offsetof(Stream, placed), .flags = READONLY},
    {.name = "gaps", .type = T_LONGLONG, .offset = offsetof(Stream, gaps), .flags = READONLY},
    {.name = "port_changed_at", .type = T_DOUBLE, .offset = offsetof(Stream, port_changed_at), .flags = READONLY},
    {.name = "interrupted_at", .type = T_DOUBLE, .offset = offsetof(Stream, interrupted_at), .flags = READONLY},
    {0},
};

static struct link counter_link = {.offset = offsetof(Stream, counter), .type = &CounterType, .is_required = true};
static struct link successors_link = {.offset = offsetof(Stream, successors), .type = &PyBytes_Type};
static struct link ranks_link = {.offset = offsetof(Stream, ranks), .type = &PyBytes_Type};
static struct link parts_link = {.offset = offsetof(Stream, parts), .type = &PartType, .is_tuple = true};
static struct link gate_link = {.offset = offsetof(Stream, gate), .type = &GateType};
static struct link opens_link = {.offset = offsetof(Stream, opens), .type = &GateType, .is_tuple = true};

static PyGetSetDef Stream_attributes[] = {
    {.name = "counter", .get = link_get, .set = link_set, .closure = &counter_link},
    {.name = "successors", .get = link_get, .set = (setter)Stream_set_successors, .closure = &successors_link},
    {.name = "ranks", .get = link_get, .set = (setter)Stream_set_ranks, .closure = &ranks_link},
    {.name = "parts", .get = link_get, .set = link_set, .closure = &parts_link},
    {.name = "gate", .get = link_get, .set = link_set, .closure = &gate_link},
    {.name = "opens", .get = link_get, .set = link_set, .closure = &opens_link},
    {.name = "levels", .get = (getter)Stream_get_levels},
    {0},
};

PyTypeObject StreamType = {.tp_name = "bridge.native._native.Stream",
                           .tp_basicsize = sizeof(Stream),
                           .tp_flags = ENTRY_FLAGS,
                           .tp_new = PyType_GenericNew,
                           .tp_init = (initproc)Stream_init,
                           .tp_traverse = (traverseproc)Stream_traverse,
                           .tp_clear = (inquiry)Stream_clear,
                           .tp_dealloc = (destructor)Stream_dealloc,
                           .tp_methods = Stream_methods,
                           .tp_members = Stream_members,
                           .tp_getset = Stream_attributes,
                           .ob_base = PyVarObject_HEAD_INIT(NULL, 0)};
