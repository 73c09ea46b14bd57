/* Feeds and their gates: where a frame ends, and when it may be shown. The reference is frames/feed.py. */
#include "table.h"

enum {
    REGULAR_FRAMES = 20,
    SHORT_BY_HABIT = 5,
    MOST_SHORT = 8,
    MOST_REPLACED = 4,
};

/* By identity. It is no error if the item is not there. */
int remove_from(PyObject *list, void *item)
{
    for (Py_ssize_t n = 0; n < PyList_GET_SIZE(list); n++) {
        if (PyList_GET_ITEM(list, n) == item) {
            return PyList_SetSlice(list, n, n + 1, NULL);
        }
    }
    return 0;
}

static bool awaits_more(const Feed *feed)
{
    for (Py_ssize_t n = count_of(feed->parts) - 1; n >= 0; n--) {
        const Part *part = part_at(feed->parts, n);

        if (!part->is_open && part->absence < LEFT_OUT) {
            return true;
        }
    }
    return false;
}

static bool has_reached_last(const Feed *feed)
{
    return feed->leaves_out && feed->last_place >= 0 && feed->place == feed->last_place;
}

static bool has_all_it_sends(const Feed *feed)
{
    return has_reached_last(feed) && !awaits_more(feed);
}

static void doubt(Feed *feed, double now)
{
    if (!feed->review_in && now >= feed->rest_until) {
        feed->review_in = feed->review_after;
    }
}

Gate *feed_gate(const Feed *feed)
{
    return feed->gated ? feed->gated->gate : NULL;
}

int feed_hold(Feed *feed, Part *part)
{
    /* Blocks may overlap, so the newest must come last. */
    if (part->is_pending && remove_from(feed->pending, part) < 0) {
        return -1;
    }
    if (PyList_Append(feed->pending, (PyObject *)part) < 0) {
        return -1;
    }
    part->is_pending = true;
    if (part->stream->gate) {
        Py_XSETREF(feed->gated, (Stream *)Py_NewRef(part->stream));
    }
    return 0;
}

double feed_due(const Feed *feed)
{
    const Gate *gate = feed_gate(feed);
    double silence = feed->brief;

    if (!PyList_GET_SIZE(feed->pending)) {
        return INFINITY;
    }
    if (feed->synced_at < INFINITY) {
        return fmax(feed->synced_at, feed->heard) + feed->grace;
    }
    if (!has_reached_last(feed) && awaits_more(feed)) {
        silence = feed->in_order && feed->regular >= REGULAR_FRAMES ? feed->stall : feed->quiet;
    }
    return fmax(feed->open ? feed->heard + silence : -INFINITY, gate ? gate->until : -INFINITY);
}

bool feed_ends_before(const Feed *feed, const Part *part, int lost, double now)
{
    if (!feed->open) {
        return false;
    }
    if (part->is_open || (lost && part->was_open && !feed->began_after_loss)) {
        return true;
    }
    if (part->place < 0 || part->place >= feed->place) {
        return false;
    }
    return (feed->paced && part->place == 0) || now - feed->heard > feed->usual;
}

static double longest_usual_gap(const Feed *feed)
{
    if (feed->paced) {
        return feed->usual;
    }
    return feed->leaves_out ? feed->brief : INFINITY;
}

static int count_down_to_review(Feed *feed, double now)
{
    if (feed->review_in <= 0 || --feed->review_in) {
        return 0;
    }
    return status_of(PyObject_CallMethod((PyObject *)feed, "review", "d", now));
}

int feed_add(Feed *feed, Part *part, int lost, double now)
{
    if (!feed->open) {
        feed->began_after_loss = lost > 0;
    } else if (now - feed->heard > longest_usual_gap(feed)) {
        doubt(feed, now);
    }
    if (lost && part->absence < LEFT_OUT) {
        part->absence = 0; /* it was not left out after all */
    }
    if (feed_hold(feed, part) < 0) {
        return -1;
    }
    part->is_open = true;
    feed->open++;
    feed->filled += part->size;
    feed->heard = now;
    if (count_down_to_review(feed, now) < 0) {
        return -1;
    }
    if (part->place < feed->place) {
        feed->last_place = -1;
    }
    feed->in_order &= part->place >= 0 && (part->place == feed->place || part->place - 1 == feed->place);
    if (part->place >= 0) {
        feed->place = part->place;
    }
    return 0;
}

bool feed_is_complete(const Feed *feed)
{
    return feed->open && (feed->filled >= feed->expected || has_all_it_sends(feed));
}

void feed_close(Feed *feed, double now)
{
    bool whole = feed->filled >= feed->expected;

    if (!feed->open) {
        return;
    }
    feed->short_frames = whole ? Py_MAX(0, feed->short_frames - 2) : Py_MIN(feed->short_frames + 1, MOST_SHORT);
    if (whole && (feed->in_order || !feed->paced)) {
        feed->regular = Py_MIN(feed->regular + 1, REGULAR_FRAMES);
    } else {
        feed->regular = 0;
        if (!has_all_it_sends(feed)) {
            doubt(feed, now);
        }
    }
    feed->leaves_out = false;
    for (Py_ssize_t n = 0; n < count_of(feed->parts); n++) {
        Part *part = part_at(feed->parts, n);

        part->absence = part->is_open ? Py_MAX(0, part->absence - 1) : Py_MIN(part->absence + MISSED, MOST_ABSENCE);
        part->was_open = part->is_open;
        part->is_open = false;
        feed->leaves_out |= part->absence >= LEFT_OUT;
    }
    feed->filled = 0;
    feed->open = 0;
    feed->place = -1;
    feed->in_order = true;
    feed->held = Py_MIN(feed->held, MOST_REPLACED) + 1;
}

bool feed_is_free(const Feed *feed, double now)
{
    const Gate *gate = feed_gate(feed);

    return feed->synced_at < INFINITY || !gate || now >= gate->until;
}

bool feed_sync(Feed *feed, double now)
{
    bool more_is_likely = awaits_more(feed) || (feed->paced && feed->short_frames < SHORT_BY_HABIT);

    if (feed->open && !feed->held && feed->grace && more_is_likely) {
        feed->synced_at = fmin(feed->synced_at, now);
        return false;
    }
    feed_close(feed, now);
    feed->late_syncs += feed->held > 1 ? feed->held - 1 : -2;
    feed->late_syncs = Py_MAX(0, Py_MIN(feed->late_syncs, MOST_TROUBLE));
    return true;
}

/* Writes the pending parts, and appends to `written` those that have won a slot. */
int feed_release(Feed *feed, PyObject *written)
{
    for (Py_ssize_t n = 0; n < PyList_GET_SIZE(feed->pending); n++) {
        Part *part = (Part *)PyList_GET_ITEM(feed->pending, n);

        part->is_pending = false;
        if (part_write(part) && PyList_Append(written, (PyObject *)part) < 0) {
            return -1;
        }
    }
    feed->held = 0;
    feed->synced_at = INFINITY;
    Py_CLEAR(feed->gated);
    return PyList_SetSlice(feed->pending, 0, PY_SSIZE_T_MAX, NULL);
}

static int Gate_init(Gate *gate, PyObject *args, PyObject *keywords)
{
    static char *names[] = {"timeout", "counts_from_data", NULL};
    int counts_from_data;

    if (!PyArg_ParseTupleAndKeywords(args, keywords, "dp", names, &gate->timeout, &counts_from_data)) {
        return -1;
    }
    gate->counts_from_data = counts_from_data;
    gate->until = counts_from_data ? INFINITY : -INFINITY;
    return 0;
}

static PyMemberDef Gate_members[] = {
    {.name = "until", .type = T_DOUBLE, .offset = offsetof(Gate, until), .flags = READONLY},
    {0},
};

PyTypeObject GateType = {.tp_name = "bridge.native._native.Gate",
                         .tp_basicsize = sizeof(Gate),
                         .tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE,
                         .tp_new = PyType_GenericNew,
                         .tp_init = (initproc)Gate_init,
                         .tp_members = Gate_members,
                         .ob_base = PyVarObject_HEAD_INIT(NULL, 0)};

static PyObject *Feed_new(PyTypeObject *type, PyObject *Py_UNUSED(args), PyObject *Py_UNUSED(keywords))
{
    Feed *feed = (Feed *)type->tp_alloc(type, 0);

    if (!feed) {
        return NULL;
    }
    feed->pending = PyList_New(0);
    if (!feed->pending) {
        Py_DECREF(feed);
        return NULL;
    }
    feed->usual = INFINITY;
    feed->rest_until = -INFINITY;
    feed->last_place = -1;
    feed->heard = -INFINITY;
    feed->synced_at = INFINITY;
    feed->place = -1;
    feed->in_order = true;
    feed->short_frames = MOST_SHORT;
    return (PyObject *)feed;
}

static PyObject *Feed_review(Feed *Py_UNUSED(feed), PyObject *Py_UNUSED(now))
{
    Py_RETURN_NONE;
}

static PyObject *Feed_withdraw(Feed *feed, PyObject *entry)
{
    Part *part = (Part *)entry;

    if (check_entry(entry, &PartType) < 0 || remove_from(feed->pending, part) < 0) {
        return NULL;
    }
    if (part->is_open) {
        feed->open--;
        feed->filled -= part->size;
    }
    part->is_pending = false;
    part->is_open = false;
    Py_RETURN_NONE;
}

static int Feed_traverse(Feed *feed, visitproc visit, void *arg)
{
    Py_VISIT(feed->parts);
    Py_VISIT(feed->pending);
    Py_VISIT(feed->gated);
    return 0;
}

/* The list stays, as the table never tests for it. The collector empties it. */
static int Feed_clear(Feed *feed)
{
    Py_CLEAR(feed->parts);
    Py_CLEAR(feed->gated);
    return 0;
}

static void Feed_dealloc(Feed *feed)
{
    PyObject_GC_UnTrack(feed);
    Feed_clear(feed);
    Py_XDECREF(feed->pending);
    Py_TYPE(feed)->tp_free(feed);
}

static PyMethodDef Feed_methods[] = {
    {.ml_name = "review", .ml_meth = (PyCFunction)Feed_review, .ml_flags = METH_O},
    {.ml_name = "withdraw", .ml_meth = (PyCFunction)Feed_withdraw, .ml_flags = METH_O},
    {0},
};

static PyMemberDef Feed_members[] = {
    {.name = "expected", .type = T_LONGLONG, .offset = offsetof(Feed, expected)},
    {.name = "quiet", .type = T_DOUBLE, .offset = offsetof(Feed, quiet)},
    {.name = "stall", .type = T_DOUBLE, .offset = offsetof(Feed, stall)},
    {.name = "brief", .type = T_DOUBLE, .offset = offsetof(Feed, brief)},
    {.name = "grace", .type = T_DOUBLE, .offset = offsetof(Feed, grace)},
    {.name = "usual", .type = T_DOUBLE, .offset = offsetof(Feed, usual)},
    {.name = "paced", .type = T_BOOL, .offset = offsetof(Feed, paced)},
    {.name = "last_place", .type = T_INT, .offset = offsetof(Feed, last_place)},
    {.name = "review_in", .type = T_INT, .offset = offsetof(Feed, review_in)},
    {.name = "review_after", .type = T_INT, .offset = offsetof(Feed, review_after)},
    {.name = "rest_until", .type = T_DOUBLE, .offset = offsetof(Feed, rest_until)},
    {.name = "heard", .type = T_DOUBLE, .offset = offsetof(Feed, heard), .flags = READONLY},
    {.name = "late_syncs", .type = T_INT, .offset = offsetof(Feed, late_syncs), .flags = READONLY},
    {0},
};

static struct link parts_link = {.offset = offsetof(Feed, parts), .type = &PartType, .is_tuple = true};

static PyGetSetDef Feed_attributes[] = {
    {.name = "parts", .get = link_get, .set = link_set, .closure = &parts_link},
    {0},
};

PyTypeObject FeedType = {.tp_name = "bridge.native._native.Feed",
                         .tp_basicsize = sizeof(Feed),
                         .tp_flags = ENTRY_FLAGS,
                         .tp_new = Feed_new,
                         .tp_traverse = (traverseproc)Feed_traverse,
                         .tp_clear = (inquiry)Feed_clear,
                         .tp_dealloc = (destructor)Feed_dealloc,
                         .tp_methods = Feed_methods,
                         .tp_members = Feed_members,
                         .tp_getset = Feed_attributes,
                         .ob_base = PyVarObject_HEAD_INIT(NULL, 0)};
