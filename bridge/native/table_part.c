/* Parts and their outlets: the merge of rival streams, written to an output. The reference is frames/part.py. */
#include "table.h"

enum {
    MOST_RIVALS = 16
};

/* Those of a part's rivals that have shown something, with the part among them. */
struct contest {
    const Part *parts[MOST_RIVALS];
    int count;
    bool by_slot;
    bool latest_wins;
};

static void gather(const Part *part, struct contest *contest)
{
    *contest = (struct contest){.latest_wins = part->latest_wins};
    for (Py_ssize_t n = 0; n < count_of(part->rivals) && contest->count < MOST_RIVALS; n++) {
        const Part *rival = part_at(part->rivals, n);

        if (rival->has_shown && rival->stream->size == part->stream->size) {
            contest->parts[contest->count++] = rival;
        }
    }
    if (!contest->count) {
        contest->parts[contest->count++] = part;
    }
    for (int n = 0; n < contest->count; n++) {
        contest->by_slot |= contest->parts[n]->stream->ranks != NULL;
    }
}

static int rank_at(const Part *part, Py_ssize_t slot)
{
    const Stream *stream = part->stream;

    return stream->ranks ? (uint8_t)PyBytes_AS_STRING(stream->ranks)[slot] : stream->rank;
}

static int top_rank_at(const struct contest *contest, Py_ssize_t slot)
{
    int top = 1;

    for (int n = 0; n < contest->count; n++) {
        top = Py_MAX(top, rank_at(contest->parts[n], slot));
    }
    return top;
}

static bool wins_a_slot(const Part *part, const struct contest *contest)
{
    Py_ssize_t slots = contest->by_slot ? part->stream->size : 1;

    for (Py_ssize_t slot = 0; slot < slots; slot++) {
        if (rank_at(part, slot) >= top_rank_at(contest, slot)) {
            return true;
        }
    }
    return false;
}

/* Merges slots in which no rank changes. One that nobody drives is 0. */
static void merge(const struct contest *contest, Py_ssize_t start, Py_ssize_t count, uint8_t *restrict target)
{
    int top = top_rank_at(contest, start);
    const Part *latest = NULL;

    for (int n = 0; n < contest->count; n++) {
        const Part *rival = contest->parts[n];
        const uint8_t *levels = rival->shown + start;

        if (rank_at(rival, start) != top) {
            continue;
        }
        if (latest && !contest->latest_wins) {
            for (Py_ssize_t slot = 0; slot < count; slot++) {
                target[slot] = Py_MAX(target[slot], levels[slot]);
            }
        } else if (!latest || rival->stream->changed > latest->stream->changed) {
            memcpy(target, levels, count);
            latest = rival;
        }
    }
    if (!latest) {
        memset(target, 0, count);
    }
}

/* How many of these slots have the same ranks as the first. */
static Py_ssize_t even_slots(const struct contest *contest, Py_ssize_t start, Py_ssize_t count)
{
    for (int n = 0; contest->by_slot && n < contest->count; n++) {
        const Part *rival = contest->parts[n];
        Py_ssize_t same = 1;

        while (same < count && rank_at(rival, start + same) == rank_at(rival, start)) {
            same++;
        }
        count = same;
    }
    return count;
}

static bool paint(Part *part)
{
    struct contest contest;

    if (!part->has_shown || !part->outlet || !part->copy_count) {
        return false;
    }
    gather(part, &contest);
    if (!wins_a_slot(part, &contest)) {
        return false;
    }
    for (Py_ssize_t n = 0; n < part->copy_count; n++) {
        const struct copy *copy = &part->copies[n];
        uint8_t *target = (uint8_t *)part->outlet->channels.buf + copy->target;
        Py_ssize_t done = 0;

        while (done < copy->count) {
            Py_ssize_t count = even_slots(&contest, copy->start + done, copy->count - done);

            merge(&contest, copy->start + done, count, target + done);
            done += count;
        }
    }
    Py_XSETREF(part->outlet->writer, (Stream *)Py_NewRef(part->stream));
    return true;
}

bool part_write(Part *part)
{
    memcpy(part->shown, part->stream->levels, part->stream->size);
    part->has_shown = true;
    return paint(part);
}

static int Outlet_init(Outlet *outlet, PyObject *args, PyObject *keywords)
{
    static char *names[] = {"channels", NULL};

    if (outlet->channels.obj) {
        return refuse("an outlet gets its channels once");
    }
    return PyArg_ParseTupleAndKeywords(args, keywords, "w*", names, &outlet->channels) ? 0 : -1;
}

static int Outlet_traverse(Outlet *outlet, visitproc visit, void *arg)
{
    Py_VISIT(outlet->inbox);
    Py_VISIT(outlet->writer);
    return 0;
}

static int Outlet_clear(Outlet *outlet)
{
    Py_CLEAR(outlet->inbox);
    Py_CLEAR(outlet->writer);
    return 0;
}

static void Outlet_dealloc(Outlet *outlet)
{
    PyObject_GC_UnTrack(outlet);
    Outlet_clear(outlet);
    PyBuffer_Release(&outlet->channels);
    Py_TYPE(outlet)->tp_free(outlet);
}

static PyMemberDef Outlet_members[] = {
    {.name = "channels", .type = T_OBJECT, .offset = offsetof(Outlet, channels.obj), .flags = READONLY},
    {.name = "writer", .type = T_OBJECT, .offset = offsetof(Outlet, writer), .flags = READONLY},
    {0},
};

static struct link inbox_link = {.offset = offsetof(Outlet, inbox), .type = &PyBaseObject_Type};

static PyGetSetDef Outlet_attributes[] = {
    {.name = "inbox", .get = link_get, .set = link_set, .closure = &inbox_link},
    {0},
};

PyTypeObject OutletType = {.tp_name = "bridge.native._native.Outlet",
                           .tp_basicsize = sizeof(Outlet),
                           .tp_flags = ENTRY_FLAGS,
                           .tp_new = PyType_GenericNew,
                           .tp_init = (initproc)Outlet_init,
                           .tp_traverse = (traverseproc)Outlet_traverse,
                           .tp_clear = (inquiry)Outlet_clear,
                           .tp_dealloc = (destructor)Outlet_dealloc,
                           .tp_members = Outlet_members,
                           .tp_getset = Outlet_attributes,
                           .ob_base = PyVarObject_HEAD_INIT(NULL, 0)};

static int Part_init(Part *part, PyObject *args, PyObject *keywords)
{
    static char *names[] = {"stream", "feed", NULL};
    PyObject *stream;
    PyObject *feed;

    if (!PyArg_ParseTupleAndKeywords(args, keywords, "OO!", names, &stream, &FeedType, &feed) ||
        check_entry(stream, &StreamType) < 0) {
        return -1;
    }
    if (part->stream) {
        return refuse("a part gets its stream once");
    }
    part->shown = PyMem_Calloc(((Stream *)stream)->size, 1);
    if (!part->shown) {
        PyErr_NoMemory();
        return -1;
    }
    part->stream = (Stream *)Py_NewRef(stream);
    part->feed = (Feed *)Py_NewRef(feed);
    part->place = -1;
    part->absence = LEFT_OUT - 1;
    return 0;
}

static int read_copy(PyObject *fields, Py_ssize_t slots, Py_ssize_t channels, struct copy *copy)
{
    if (!PyArg_Parse(fields, "(nnn)", &copy->start, &copy->count, &copy->target)) {
        return -1;
    }
    if (copy->start < 0 || copy->count < 0 || copy->target < 0 || copy->count > slots - copy->start ||
        copy->count > channels - copy->target) {
        return refuse("a copy leaves its stream or its outlet");
    }
    return 0;
}

static PyObject *Part_aim(Part *part, PyObject *args)
{
    PyObject *outlet;
    PyObject *sequence;
    PyObject *tuple;
    PyObject *result = NULL;
    struct copy *copies;

    if (!PyArg_ParseTuple(args, "OO", &outlet, &sequence) || check_entry((PyObject *)part, &PartType) < 0 ||
        check_entry(outlet, &OutletType) < 0) {
        return NULL;
    }
    tuple = PySequence_Tuple(sequence);
    if (!tuple) {
        return NULL;
    }
    copies = PyMem_Calloc(count_of(tuple), sizeof(*copies));
    if (!copies) {
        PyErr_NoMemory();
        goto out;
    }
    for (Py_ssize_t n = 0; n < count_of(tuple); n++) {
        PyObject *fields = PyTuple_GET_ITEM(tuple, n);

        if (read_copy(fields, part->stream->size, ((Outlet *)outlet)->channels.len, &copies[n]) < 0) {
            goto out;
        }
    }
    PyMem_Free(part->copies);
    part->copies = copies;
    part->copy_count = count_of(tuple);
    copies = NULL;
    Py_XSETREF(part->outlet, (Outlet *)Py_NewRef(outlet));
    result = Py_NewRef(Py_None);

out:
    PyMem_Free(copies);
    Py_DECREF(tuple);
    return result;
}

static PyObject *Part_write(Part *part, PyObject *Py_UNUSED(args))
{
    return check_entry((PyObject *)part, &PartType) < 0 ? NULL : PyBool_FromLong(part_write(part));
}

static PyObject *Part_paint(Part *part, PyObject *Py_UNUSED(args))
{
    return PyBool_FromLong(paint(part));
}

static PyObject *Part_get_shown(Part *part, void *Py_UNUSED(closure))
{
    if (!part->has_shown) {
        Py_RETURN_NONE;
    }
    return PyBytes_FromStringAndSize((char *)part->shown, part->stream->size);
}

static int Part_set_shown(Part *part, PyObject *value, void *Py_UNUSED(closure))
{
    if (value == Py_None) {
        part->has_shown = false;
        return 0;
    }
    if (!value || !part->stream || !PyBytes_Check(value) || PyBytes_GET_SIZE(value) != part->stream->size) {
        return refuse("a part shows as many bytes as its stream has levels");
    }
    memcpy(part->shown, PyBytes_AS_STRING(value), part->stream->size);
    part->has_shown = true;
    return 0;
}

static int Part_traverse(Part *part, visitproc visit, void *arg)
{
    Py_VISIT(part->stream);
    Py_VISIT(part->feed);
    Py_VISIT(part->rivals);
    Py_VISIT(part->outlet);
    return 0;
}

/* The stream and the feed stay, as the table never tests for them. Their own links break those cycles. */
static int Part_clear(Part *part)
{
    Py_CLEAR(part->rivals);
    Py_CLEAR(part->outlet);
    return 0;
}

static void Part_dealloc(Part *part)
{
    PyObject_GC_UnTrack(part);
    Part_clear(part);
    Py_XDECREF(part->stream);
    Py_XDECREF(part->feed);
    PyMem_Free(part->copies);
    PyMem_Free(part->shown);
    Py_TYPE(part)->tp_free(part);
}

static PyMethodDef Part_methods[] = {
    {.ml_name = "aim", .ml_meth = (PyCFunction)Part_aim, .ml_flags = METH_VARARGS},
    {.ml_name = "write", .ml_meth = (PyCFunction)Part_write, .ml_flags = METH_NOARGS},
    {.ml_name = "paint", .ml_meth = (PyCFunction)Part_paint, .ml_flags = METH_NOARGS},
    {0},
};

static PyMemberDef Part_members[] = {
    {.name = "size", .type = T_INT, .offset = offsetof(Part, size)},
    {.name = "place", .type = T_INT, .offset = offsetof(Part, place)},
    {.name = "absence", .type = T_INT, .offset = offsetof(Part, absence)},
    {.name = "latest_wins", .type = T_BOOL, .offset = offsetof(Part, latest_wins)},
    {.name = "stream", .type = T_OBJECT, .offset = offsetof(Part, stream), .flags = READONLY},
    {.name = "feed", .type = T_OBJECT, .offset = offsetof(Part, feed), .flags = READONLY},
    {.name = "is_pending", .type = T_BOOL, .offset = offsetof(Part, is_pending), .flags = READONLY},
    {0},
};

static struct link rivals_link = {.offset = offsetof(Part, rivals), .type = &PartType, .is_tuple = true};

static PyGetSetDef Part_attributes[] = {
    {.name = "rivals", .get = link_get, .set = link_set, .closure = &rivals_link},
    {.name = "shown", .get = (getter)Part_get_shown, .set = (setter)Part_set_shown},
    {0},
};

PyTypeObject PartType = {.tp_name = "bridge.native._native.Part",
                         .tp_basicsize = sizeof(Part),
                         .tp_flags = ENTRY_FLAGS,
                         .tp_new = PyType_GenericNew,
                         .tp_init = (initproc)Part_init,
                         .tp_traverse = (traverseproc)Part_traverse,
                         .tp_clear = (inquiry)Part_clear,
                         .tp_dealloc = (destructor)Part_dealloc,
                         .tp_methods = Part_methods,
                         .tp_members = Part_members,
                         .tp_getset = Part_attributes,
                         .ob_base = PyVarObject_HEAD_INIT(NULL, 0)};
