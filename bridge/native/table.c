/* Finds a packet's stream, adds it to its frames, and hands on those that end. The reference is frames/table.py. */
#include "table.h"

static Feed *feed_at(PyObject *list, Py_ssize_t n)
{
    return (Feed *)PyList_GET_ITEM(list, n);
}

static int watch(Table *table, Feed *feed)
{
    if (!feed->is_waiting && PyList_Append(table->waiting, (PyObject *)feed) < 0) {
        return -1;
    }
    feed->is_waiting = true;
    return 0;
}

static int unwatch(Table *table, Feed *feed)
{
    feed->is_waiting = false;
    return remove_from(table->waiting, feed);
}

static int release(Table *table, Feed *feed, double arrived)
{
    Py_ssize_t before = PyList_GET_SIZE(table->written);

    if (feed_release(feed, table->written) < 0) {
        return -1;
    }
    if (PyList_GET_SIZE(table->written) > before) {
        table->arrived = fmax(table->arrived, arrived);
    }
    return unwatch(table, feed);
}

static int end(Table *table, Feed *feed, double now)
{
    feed_close(feed, now);
    return feed_is_free(feed, now) ? release(table, feed, feed->heard) : 0;
}

static int stage(Outlet *outlet, double arrived)
{
    if (!Py_IS_TYPE(outlet->inbox, &InboxType)) {
        return status_of(PyObject_CallMethod(outlet->inbox, "stage", "Od", outlet->channels.obj, arrived));
    }
    inbox_stage((Inbox *)outlet->inbox, outlet->channels.buf, outlet->channels.len, arrived);
    return 0;
}

static int commit(Outlet *outlet)
{
    if (!Py_IS_TYPE(outlet->inbox, &InboxType)) {
        return status_of(PyObject_CallMethod(outlet->inbox, "commit", NULL));
    }
    inbox_commit((Inbox *)outlet->inbox);
    return 0;
}

/* Each outlet gets one frame, however many parts have written to it. `rest` gets the parts that have no inbox. */
static int hand_on(PyObject *written, double arrived, PyObject *rest)
{
    int status = 0;

    for (Py_ssize_t n = 0; !status && n < PyList_GET_SIZE(written); n++) {
        Part *part = (Part *)PyList_GET_ITEM(written, n);

        if (!part->outlet->inbox) {
            status = PyList_Append(rest, (PyObject *)part);
        } else if (!part->outlet->is_staged) {
            part->outlet->is_staged = true;
            status = stage(part->outlet, arrived);
        }
    }
    for (Py_ssize_t n = 0; n < PyList_GET_SIZE(written); n++) {
        Outlet *outlet = ((Part *)PyList_GET_ITEM(written, n))->outlet;

        if (outlet->is_staged && outlet->inbox && !status) {
            status = commit(outlet);
        }
        outlet->is_staged = false;
    }
    return status;
}

static int post(Table *table, double now)
{
    double arrived = table->arrived;
    PyObject *rest;
    int status;

    table->arrived = -INFINITY;
    if (!PyList_GET_SIZE(table->written)) {
        return 0;
    }
    rest = PyList_New(0);
    if (!rest) {
        return -1;
    }
    status = hand_on(table->written, arrived, rest);
    if (PyList_SetSlice(table->written, 0, PY_SSIZE_T_MAX, NULL) < 0) {
        status = -1;
    }
    if (!status && PyList_GET_SIZE(rest)) {
        table->has_called = true;
        status = status_of(PyObject_CallFunction(table->show, "Odd", rest, arrived, now));
    }
    Py_DECREF(rest);
    return status;
}

static bool opens(const Stream *stream, const Gate *gate)
{
    for (Py_ssize_t n = 0; n < count_of(stream->opens); n++) {
        if ((Gate *)PyTuple_GET_ITEM(stream->opens, n) == gate) {
            return true;
        }
    }
    return false;
}

static int synchronise(Table *table, const Stream *stream, double now)
{
    PyObject *feeds = PyList_GetSlice(table->waiting, 0, PY_SSIZE_T_MAX);
    int status = 0;

    if (!feeds) {
        return -1;
    }
    for (Py_ssize_t n = 0; n < count_of(stream->opens); n++) {
        Gate *gate = (Gate *)PyTuple_GET_ITEM(stream->opens, n);

        gate->until = gate->counts_from_data ? INFINITY : now + gate->timeout;
    }
    for (Py_ssize_t n = 0; !status && n < PyList_GET_SIZE(feeds); n++) {
        Feed *feed = feed_at(feeds, n);

        if (opens(stream, feed_gate(feed)) && feed_sync(feed, now)) {
            status = release(table, feed, now);
        }
        /* One gate's feeds are for different devices, whose writers may as well be waking up meanwhile. */
        if (!status && count_of(stream->opens) == 1) {
            status = post(table, now);
        }
    }
    Py_DECREF(feeds);
    return status;
}

static int end_earlier_frames(Table *table, PyObject *parts, int lost, double now)
{
    for (Py_ssize_t n = 0; n < count_of(parts); n++) {
        Part *part = part_at(parts, n);

        if (feed_ends_before(part->feed, part, lost, now) && end(table, part->feed, now) < 0) {
            return -1;
        }
    }
    return post(table, now);
}

static int add_to_frames(Table *table, PyObject *parts, int lost, double now)
{
    for (Py_ssize_t n = 0; n < count_of(parts); n++) {
        Part *part = part_at(parts, n);

        if (feed_add(part->feed, part, lost, now) < 0 || watch(table, part->feed) < 0) {
            return -1;
        }
    }
    for (Py_ssize_t n = 0; n < count_of(parts); n++) {
        Feed *feed = part_at(parts, n)->feed;

        if (feed_is_complete(feed) && end(table, feed, now) < 0) {
            return -1;
        }
    }
    return 0;
}

static int put(Table *table, Stream *stream, const struct packet *packet, int lost)
{
    /* Held, and the shape looked at only afterwards, because the rules may edit the stream while they show a frame. */
    PyObject *parts = Py_XNewRef(stream->parts);
    double now = packet->at;
    int status = -1;

    Py_INCREF(stream);
    if (end_earlier_frames(table, parts, lost, now) < 0) {
        goto out;
    }
    if (!stream->shape.mask || packet->length != stream->shape.length) {
        refuse("the stream does not expect a packet of this length");
        goto out;
    }
    stream_keep(stream, packet, table->packets, lost);
    if (stream->gate && stream->gate->until == INFINITY) {
        stream->gate->until = now + stream->gate->timeout;
    }
    if (add_to_frames(table, parts, lost, now) < 0) {
        goto out;
    }
    if (count_of(stream->opens) && stream->pushed && synchronise(table, stream, now) < 0) {
        goto out;
    }
    status = post(table, now);

out:
    Py_DECREF(stream);
    Py_XDECREF(parts);
    return status;
}

/* Sets `found` to a borrowed stream whose shape the packet has, or to NULL. */
static int find(Table *table, const struct packet *packet, PyObject *address, Stream **found)
{
    Py_ssize_t start = Py_MIN(table->key_start, packet->length);
    Py_ssize_t stop = Py_MIN(table->key_stop, packet->length);
    PyObject *key = PyBytes_FromStringAndSize((const char *)packet->data + start, stop - start);
    PyObject *by_key;
    PyObject *streams = NULL;

    *found = NULL;
    if (!key) {
        return -1;
    }
    by_key = PyDict_GetItem(table->index, address);
    if (by_key && PyDict_Check(by_key)) {
        streams = PyDict_GetItem(by_key, key);
    }
    Py_DECREF(key);
    if (streams && check_entry(streams, &PyTuple_Type) < 0) {
        return -1;
    }
    for (Py_ssize_t n = 0; !*found && n < count_of(streams); n++) {
        PyObject *stream = PyTuple_GET_ITEM(streams, n);

        if (check_entry(stream, &StreamType) < 0) {
            return -1;
        }
        if (stream_matches((Stream *)stream, packet)) {
            *found = (Stream *)stream;
        }
    }
    return 0;
}

/* Returns 1 if the table has placed the packet, and 0 if the rules must see it. */
int table_offer(Table *table, const struct packet *packet, PyObject *address)
{
    Stream *stream;
    int lost;

    table->packets++;
    if (find(table, packet, address, &stream) < 0) {
        return -1;
    }
    lost = stream ? stream_lost_before(stream, packet) : ASK_THE_RULES;
    if (lost == ASK_THE_RULES) {
        return 0;
    }
    stream->placed++;
    stream->gaps += lost > 0;
    return put(table, stream, packet, lost) < 0 ? -1 : 1;
}

double table_due(const Table *table)
{
    double due = INFINITY;

    for (Py_ssize_t n = 0; n < PyList_GET_SIZE(table->waiting); n++) {
        due = fmin(due, feed_due(feed_at(table->waiting, n)));
    }
    return due;
}

static PyObject *none_unless(int status)
{
    return status < 0 ? NULL : Py_NewRef(Py_None);
}

static PyObject *Table_offer(Table *table, PyObject *args)
{
    struct packet packet;
    PyObject *address;
    int placed;

    if (!PyArg_ParseTuple(args, "y#UHd", &packet.data, &packet.length, &address, &packet.port, &packet.at)) {
        return NULL;
    }
    placed = table_offer(table, &packet, address);
    return placed < 0 ? NULL : PyBool_FromLong(placed);
}

static PyObject *Table_put(Table *table, PyObject *args)
{
    struct packet packet;
    PyObject *stream;
    uint8_t lost;

    if (!PyArg_ParseTuple(args, "Oy#Hbd", &stream, &packet.data, &packet.length, &packet.port, &lost, &packet.at) ||
        check_entry(stream, &StreamType) < 0) {
        return NULL;
    }
    return none_unless(put(table, (Stream *)stream, &packet, lost));
}

static PyObject *Table_tick(Table *table, PyObject *args)
{
    PyObject *feeds;
    double now;
    int status = 0;

    if (!PyArg_ParseTuple(args, "d", &now)) {
        return NULL;
    }
    feeds = PyList_GetSlice(table->waiting, 0, PY_SSIZE_T_MAX);
    if (!feeds) {
        return NULL;
    }
    for (Py_ssize_t n = 0; !status && n < PyList_GET_SIZE(feeds); n++) {
        Feed *feed = feed_at(feeds, n);

        if (!PyList_GET_SIZE(feed->pending)) {
            status = unwatch(table, feed);
        } else if (now >= feed_due(feed)) {
            status = end(table, feed, now);
        }
    }
    Py_DECREF(feeds);
    return status < 0 ? NULL : none_unless(post(table, now));
}

static int hold(Table *table, PyObject *entry)
{
    Part *part = (Part *)entry;

    if (check_entry(entry, &PartType) < 0 || feed_hold(part->feed, part) < 0) {
        return -1;
    }
    return watch(table, part->feed);
}

static PyObject *Table_hold(Table *table, PyObject *part)
{
    return none_unless(hold(table, part));
}

static PyObject *Table_repeat(Table *table, PyObject *args)
{
    PyObject *iterable;
    PyObject *parts;
    double now;
    int status = 0;

    if (!PyArg_ParseTuple(args, "Od", &iterable, &now)) {
        return NULL;
    }
    parts = PySequence_Tuple(iterable);
    if (!parts) {
        return NULL;
    }
    for (Py_ssize_t n = 0; !status && n < count_of(parts); n++) {
        status = hold(table, PyTuple_GET_ITEM(parts, n));
    }
    for (Py_ssize_t n = 0; !status && n < count_of(parts); n++) {
        Feed *feed = part_at(parts, n)->feed;

        if (!feed->open && feed_is_free(feed, now)) {
            status = release(table, feed, now);
        }
    }
    Py_DECREF(parts);
    return status < 0 ? NULL : none_unless(post(table, now));
}

static PyObject *Table_flush(Table *table, PyObject *args)
{
    Feed *feed;
    double now;

    if (!PyArg_ParseTuple(args, "O!d", &FeedType, &feed, &now)) {
        return NULL;
    }
    feed_close(feed, now);
    return release(table, feed, feed->heard) < 0 ? NULL : none_unless(post(table, now));
}

static PyObject *Table_get_due(Table *table, void *Py_UNUSED(closure))
{
    return PyFloat_FromDouble(table_due(table));
}

static PyObject *Table_new(PyTypeObject *type, PyObject *args, PyObject *keywords)
{
    static char *names[] = {"key_start", "key_stop", "show", NULL};
    Table *table = (Table *)type->tp_alloc(type, 0);
    PyObject *show;

    if (!table) {
        return NULL;
    }
    if (!PyArg_ParseTupleAndKeywords(args, keywords, "nnO", names, &table->key_start, &table->key_stop, &show)) {
        goto fail;
    }
    if (table->key_start < 0 || table->key_stop < table->key_start) {
        refuse("the key ends before it starts");
        goto fail;
    }
    table->arrived = -INFINITY;
    table->show = Py_NewRef(show);
    table->index = PyDict_New();
    table->waiting = PyList_New(0);
    table->written = PyList_New(0);
    if (!table->index || !table->waiting || !table->written) {
        goto fail;
    }
    return (PyObject *)table;

fail:
    Py_DECREF(table);
    return NULL;
}

/* It needs no tp_clear: all that it holds can be cleared. */
static int Table_traverse(Table *table, visitproc visit, void *arg)
{
    Py_VISIT(table->index);
    Py_VISIT(table->show);
    Py_VISIT(table->waiting);
    Py_VISIT(table->written);
    return 0;
}

static void Table_dealloc(Table *table)
{
    PyObject_GC_UnTrack(table);
    Py_XDECREF(table->index);
    Py_XDECREF(table->show);
    Py_XDECREF(table->waiting);
    Py_XDECREF(table->written);
    Py_TYPE(table)->tp_free(table);
}

static PyMethodDef Table_methods[] = {
    {.ml_name = "offer", .ml_meth = (PyCFunction)Table_offer, .ml_flags = METH_VARARGS},
    {.ml_name = "put", .ml_meth = (PyCFunction)Table_put, .ml_flags = METH_VARARGS},
    {.ml_name = "tick", .ml_meth = (PyCFunction)Table_tick, .ml_flags = METH_VARARGS},
    {.ml_name = "hold", .ml_meth = (PyCFunction)Table_hold, .ml_flags = METH_O},
    {.ml_name = "repeat", .ml_meth = (PyCFunction)Table_repeat, .ml_flags = METH_VARARGS},
    {.ml_name = "flush", .ml_meth = (PyCFunction)Table_flush, .ml_flags = METH_VARARGS},
    {0},
};

static PyMemberDef Table_members[] = {
    {.name = "index", .type = T_OBJECT, .offset = offsetof(Table, index), .flags = READONLY},
    {.name = "packets", .type = T_LONGLONG, .offset = offsetof(Table, packets), .flags = READONLY},
    {0},
};

static PyGetSetDef Table_attributes[] = {
    {.name = "due", .get = (getter)Table_get_due},
    {0},
};

PyTypeObject TableType = {.tp_name = "bridge.native._native.Table",
                          .tp_basicsize = sizeof(Table),
                          .tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_HAVE_GC,
                          .tp_new = Table_new,
                          .tp_traverse = (traverseproc)Table_traverse,
                          .tp_dealloc = (destructor)Table_dealloc,
                          .tp_methods = Table_methods,
                          .tp_members = Table_members,
                          .tp_getset = Table_attributes,
                          .ob_base = PyVarObject_HEAD_INIT(NULL, 0)};

int table_add(PyObject *module)
{
    static PyMethodDef functions[] = {
        {.ml_name = "digest", .ml_meth = digest, .ml_flags = METH_O},
        {0},
    };
    PyTypeObject *types[] = {
        &CounterType, &StreamType, &OutletType, &PartType, &GateType, &FeedType, &TableType, &ReceiverType,
    };

    for (size_t n = 0; n < sizeof(types) / sizeof(types[0]); n++) {
        if (PyModule_AddType(module, types[n]) < 0) {
            return -1;
        }
    }
    return PyModule_AddFunctions(module, functions);
}
