/*
 * Where the newest frame of each output waits for the device's thread. A device has one mailbox, and each of its
 * outputs an inbox. bridge/outputs/mailbox.py has their twins in Python.
 */
#include "output.h"

#include <structmember.h>

static void stage(Inbox *inbox, const uint8_t *channels, double arrived, bool past_master)
{
    memcpy(inbox->staged.channels, channels, inbox->length);
    inbox->staged.arrived = arrived;
    inbox->staged.past_master = past_master;
    if (inbox->is_staged) {
        inbox->skipped++;
    }
    inbox->is_staged = true;
}

void inbox_stage(Inbox *inbox, const uint8_t *channels, size_t length, double arrived)
{
    if (length != inbox->length) {
        inbox->skipped++;
        return;
    }
    inbox->staged.has_levels = false;
    inbox->staged.level = 1;
    stage(inbox, channels, arrived, false);
}

static void post(Inbox *inbox)
{
    frame_swap(&inbox->staged, &inbox->posted);
    if (inbox->is_posted) {
        inbox->skipped++;
    } else {
        inbox->mailbox->posted++;
    }
    inbox->is_staged = false;
    inbox->is_posted = true;
}

void inbox_commit(Inbox *inbox)
{
    Mailbox *mailbox = inbox->mailbox;

    pthread_mutex_lock(&mailbox->lock);
    for (Inbox *each = mailbox->inboxes; each; each = each->next) {
        if (each->is_staged) {
            post(each);
        }
    }
    pthread_mutex_unlock(&mailbox->lock);
    /* After the unlock, or the thread would wake only to wait for the lock. */
    pthread_cond_signal(&mailbox->bell);
}

void inbox_take(Inbox *inbox)
{
    frame_swap(&inbox->posted, &inbox->taken);
    inbox->is_posted = false;
    inbox->mailbox->posted--;
}

/* Undoes inbox_take(), unless a newer frame has come. */
void inbox_put_back(Inbox *inbox)
{
    if (inbox->is_posted) {
        return;
    }
    frame_swap(&inbox->posted, &inbox->taken);
    inbox->is_posted = true;
    inbox->mailbox->posted++;
}

/* Waits for a frame, a wake() or the time. */
void mailbox_wait(Mailbox *mailbox, double until)
{
    struct timespec deadline = to_timespec(until);

    while (!mailbox->posted && !mailbox->is_woken) {
        if (pthread_cond_timedwait(&mailbox->bell, &mailbox->lock, &deadline) != 0) {
            return;
        }
    }
}

int mailbox_claim(Mailbox *mailbox)
{
    if (mailbox->is_served) {
        PyErr_SetString(PyExc_RuntimeError, "another thread is serving this mailbox");
        return -1;
    }
    mailbox->is_served = true;
    return 0;
}

static PyObject *Inbox_new(PyTypeObject *type, PyObject *args, PyObject *keywords)
{
    static char *names[] = {"mailbox", "length", NULL};
    Mailbox *mailbox;
    Py_ssize_t length;
    Inbox *inbox;

    if (!PyArg_ParseTupleAndKeywords(args, keywords, "O!n", names, &MailboxType, &mailbox, &length)) {
        return NULL;
    }
    if (length < 1) {
        return PyErr_Format(PyExc_ValueError, "a frame has at least one channel");
    }
    inbox = (Inbox *)type->tp_alloc(type, 0);
    if (!inbox) {
        return NULL;
    }
    inbox->length = length;
    inbox->mailbox = (Mailbox *)Py_NewRef(mailbox);
    inbox->next = mailbox->inboxes;
    mailbox->inboxes = inbox;
    if (frame_init(&inbox->staged, length) < 0 || frame_init(&inbox->posted, length) < 0 ||
        frame_init(&inbox->taken, length) < 0) {
        Py_DECREF(inbox);
        return NULL;
    }
    return (PyObject *)inbox;
}

static void Inbox_dealloc(PyObject *self)
{
    Inbox *inbox = (Inbox *)self;
    Mailbox *mailbox = inbox->mailbox;
    Inbox **link = &mailbox->inboxes;

    while (*link != inbox) {
        link = &(*link)->next;
    }
    *link = inbox->next;

    pthread_mutex_lock(&mailbox->lock);
    if (inbox->is_posted) {
        mailbox->posted--;
    }
    pthread_mutex_unlock(&mailbox->lock);

    frame_free(&inbox->staged);
    frame_free(&inbox->posted);
    frame_free(&inbox->taken);
    Py_DECREF(mailbox);
    Py_TYPE(self)->tp_free(self);
}

static PyObject *Inbox_stage(PyObject *self, PyObject *args, PyObject *keywords)
{
    static char *names[] = {"channels", "arrived", "level", "past_master", NULL};
    Inbox *inbox = (Inbox *)self;
    Py_buffer channels;
    PyObject *arrived;
    PyObject *level = NULL;
    int past_master = false;
    double seconds;
    PyObject *result = NULL;

    if (!PyArg_ParseTupleAndKeywords(args, keywords, "y*O|Op", names, &channels, &arrived, &level, &past_master)) {
        return NULL;
    }
    seconds = arrived == Py_None ? NAN : PyFloat_AsDouble(arrived);
    if (PyErr_Occurred()) {
        goto out;
    }
    if ((size_t)channels.len != inbox->length) {
        inbox->skipped++;
    } else if (frame_set_level(&inbox->staged, level) == 0) {
        stage(inbox, channels.buf, seconds, past_master);
    } else {
        goto out;
    }
    result = Py_NewRef(Py_None);
out:
    PyBuffer_Release(&channels);
    return result;
}

static PyObject *Inbox_commit(PyObject *self, PyObject *Py_UNUSED(args))
{
    inbox_commit((Inbox *)self);
    Py_RETURN_NONE;
}

static PyMethodDef Inbox_methods[] = {
    {.ml_name = "stage", .ml_meth = WITH_KEYWORDS(Inbox_stage), .ml_flags = METH_VARARGS | METH_KEYWORDS},
    {.ml_name = "commit", .ml_meth = Inbox_commit, .ml_flags = METH_NOARGS},
    {0},
};

static PyMemberDef Inbox_members[] = {
    {.name = "skipped", .type = T_ULONGLONG, .offset = offsetof(Inbox, skipped), .flags = READONLY},
    {0},
};

PyTypeObject InboxType = {
    .tp_name = "bridge.native._native.Inbox",
    .tp_basicsize = sizeof(Inbox),
    .tp_new = Inbox_new,
    .tp_dealloc = Inbox_dealloc,
    .tp_methods = Inbox_methods,
    .tp_members = Inbox_members,
    .ob_base = PyVarObject_HEAD_INIT(NULL, 0) /* last, as it brings its own comma */
};

static PyObject *Mailbox_new(PyTypeObject *type, PyObject *args, PyObject *keywords)
{
    static char *names[] = {NULL};
    pthread_condattr_t steady;
    Mailbox *mailbox;

    if (!PyArg_ParseTupleAndKeywords(args, keywords, "", names)) {
        return NULL;
    }
    mailbox = (Mailbox *)type->tp_alloc(type, 0);
    if (!mailbox) {
        return NULL;
    }
    pthread_mutex_init(&mailbox->lock, NULL);
    pthread_condattr_init(&steady);
    pthread_condattr_setclock(&steady, CLOCK_MONOTONIC);
    pthread_cond_init(&mailbox->bell, &steady);
    pthread_condattr_destroy(&steady);
    return (PyObject *)mailbox;
}

static void Mailbox_dealloc(PyObject *self)
{
    Mailbox *mailbox = (Mailbox *)self;

    pthread_cond_destroy(&mailbox->bell);
    pthread_mutex_destroy(&mailbox->lock);
    Py_TYPE(self)->tp_free(self);
}

/* Takes every posted frame in one step. Returns their inboxes, linked by next_taken, with a reference to each. */
static Inbox *take_all(Mailbox *mailbox)
{
    Inbox *first = NULL;

    pthread_mutex_lock(&mailbox->lock);
    mailbox->is_woken = false;
    for (Inbox *each = mailbox->inboxes; each; each = each->next) {
        if (each->is_posted) {
            inbox_take(each);
            each->next_taken = first;
            first = (Inbox *)Py_NewRef(each);
        }
    }
    pthread_mutex_unlock(&mailbox->lock);
    return first;
}

static int add_taken(PyObject *mail, Inbox *inbox)
{
    PyObject *fields = frame_to_python(&inbox->taken);
    int result;

    if (!fields) {
        return -1;
    }
    result = PyDict_SetItem(mail, (PyObject *)inbox, fields);
    Py_DECREF(fields);
    return result;
}

static PyObject *Mailbox_take(PyObject *self, PyObject *argument)
{
    Mailbox *mailbox = (Mailbox *)self;
    double until = PyFloat_AsDouble(argument);
    PyThreadState *thread;
    PyObject *mail;
    Inbox *next;

    if (PyErr_Occurred() || mailbox_claim(mailbox) < 0) {
        return NULL;
    }
    thread = PyEval_SaveThread();
    pthread_mutex_lock(&mailbox->lock);
    mailbox_wait(mailbox, until);
    pthread_mutex_unlock(&mailbox->lock);
    PyEval_RestoreThread(thread);

    mail = PyDict_New();
    for (Inbox *inbox = take_all(mailbox); inbox; inbox = next) {
        next = inbox->next_taken;
        if (mail && add_taken(mail, inbox) < 0) {
            Py_CLEAR(mail);
        }
        Py_DECREF(inbox);
    }
    mailbox->is_served = false;
    return mail;
}

static PyObject *Mailbox_wake(PyObject *self, PyObject *Py_UNUSED(args))
{
    Mailbox *mailbox = (Mailbox *)self;

    pthread_mutex_lock(&mailbox->lock);
    mailbox->is_woken = true;
    pthread_mutex_unlock(&mailbox->lock);
    pthread_cond_signal(&mailbox->bell);
    Py_RETURN_NONE;
}

static PyMethodDef Mailbox_methods[] = {
    {.ml_name = "take", .ml_meth = Mailbox_take, .ml_flags = METH_O},
    {.ml_name = "wake", .ml_meth = Mailbox_wake, .ml_flags = METH_NOARGS},
    {0},
};

PyTypeObject MailboxType = {
    .tp_name = "bridge.native._native.Mailbox",
    .tp_basicsize = sizeof(Mailbox),
    .tp_new = Mailbox_new,
    .tp_dealloc = Mailbox_dealloc,
    .tp_methods = Mailbox_methods,
    .ob_base = PyVarObject_HEAD_INIT(NULL, 0) /* last, as it brings its own comma */
};
