/*
 * Feeds a table straight from a socket, so that the packets it can place never meet Python. The reference is
 * bridge/net/datagrams.py.
 *
 * While a frame is open, the table has a deadline. Telling the event loop of each would cost more than the frame, so
 * the receiver keeps a timer descriptor, which the loop watches, and which is silent unless a deadline passes.
 */
#include "table.h"

#include <arpa/inet.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/timerfd.h>
#include <unistd.h>

/* An alarm that is further off than this is left set, though it is not needed: the next frame would set it again. */
#define FAR_OFF_SECONDS 0.1

enum {
    BATCH = 64
};

typedef struct {
    PyObject_HEAD
    Table *table;
    PyObject *decide;
    PyObject *attend;
    PyObject *fail;
    int socket;
    int alarm;
    double alarm_at;
    PyObject *address; /* most packets come from where the one before did */
    in_addr_t address_bits;
    uint8_t *room;
    size_t room_size;
    struct sockaddr_in names[BATCH];
    struct iovec vectors[BATCH];
    struct mmsghdr messages[BATCH];
} Receiver;

/* Setting it also silences an alarm that has gone off. */
static void set_alarm(Receiver *receiver, double at)
{
    struct itimerspec setting = {0};

    if (at < INT32_MAX) {
        /* A time of 0 would switch it off, and rounding must not make it early. */
        setting.it_value = to_timespec(fmax(at, 0) + 1e-6);
    }
    timerfd_settime(receiver->alarm, TFD_TIMER_ABSTIME, &setting, NULL);
    receiver->alarm_at = at;
}

static void keep_alarm(Receiver *receiver, double now)
{
    double due = table_due(receiver->table);
    bool is_stale = due > now + FAR_OFF_SECONDS && receiver->alarm_at <= now + FAR_OFF_SECONDS;

    if (due < receiver->alarm_at || is_stale || receiver->alarm_at <= now) {
        set_alarm(receiver, due);
    }
}

static int note_address(Receiver *receiver, struct in_addr address)
{
    char text[INET_ADDRSTRLEN];

    if (!receiver->address || address.s_addr != receiver->address_bits) {
        receiver->address_bits = address.s_addr;
        Py_XSETREF(receiver->address, PyUnicode_FromString(inet_ntop(AF_INET, &address, text, sizeof(text))));
    }
    return receiver->address ? 0 : -1;
}

static int call(PyObject *function, const struct packet *packet, PyObject *address)
{
    return status_of(
        PyObject_CallFunction(function, "y#Oid", packet->data, packet->length, address, packet->port, packet->at));
}

/* A packet that hits a bug costs only itself. */
static int report(Receiver *receiver, const struct packet *packet)
{
    PyObject *type;
    PyObject *error;
    PyObject *traceback;
    PyObject *result;

    if (!PyErr_ExceptionMatches(PyExc_Exception)) {
        return -1;
    }
    PyErr_Fetch(&type, &error, &traceback);
    PyErr_NormalizeException(&type, &error, &traceback);
    if (traceback) {
        PyException_SetTraceback(error, traceback);
    }
    result = PyObject_CallFunction(receiver->fail, "y#OO", packet->data, packet->length, receiver->address, error);
    Py_XDECREF(type);
    Py_XDECREF(error);
    Py_XDECREF(traceback);
    return status_of(result);
}

static int receive(Receiver *receiver, int n, double now)
{
    struct packet packet = {
        .data = receiver->vectors[n].iov_base,
        .length = receiver->messages[n].msg_len,
        .port = ntohs(receiver->names[n].sin_port),
        .at = now,
    };
    int status;

    if (note_address(receiver, receiver->names[n].sin_addr) < 0) {
        return -1;
    }
    status = table_offer(receiver->table, &packet, receiver->address);
    if (status <= 0) {
        receiver->table->has_called = true;
    }
    if (status == 0) {
        status = call(receiver->decide, &packet, receiver->address);
    }
    return status < 0 ? report(receiver, &packet) : 0;
}

static PyObject *Receiver_read(Receiver *receiver, PyObject *Py_UNUSED(args))
{
    /* The GIL is kept: the call never blocks, and taking the GIL back would cost more than it does. */
    int count = recvmmsg(receiver->socket, receiver->messages, BATCH, MSG_DONTWAIT, NULL);
    double now = seconds_now();

    receiver->table->has_called = false;
    for (int n = 0; n < count; n++) {
        receiver->messages[n].msg_hdr.msg_namelen = sizeof(receiver->names[n]);
        if (receive(receiver, n, now) < 0) {
            return NULL;
        }
    }
    keep_alarm(receiver, now);
    if (receiver->table->has_called && status_of(PyObject_CallNoArgs(receiver->attend)) < 0) {
        return NULL;
    }
    return PyBool_FromLong(count == BATCH);
}

static PyObject *Receiver_silence(Receiver *receiver, PyObject *Py_UNUSED(args))
{
    set_alarm(receiver, INFINITY);
    Py_RETURN_NONE;
}

static int make_room(Receiver *receiver, size_t longest)
{
    /* Mapped, so that it takes memory only where packets land. */
    void *room = mmap(NULL, BATCH * longest, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    if (room == MAP_FAILED) {
        return -1;
    }
    receiver->room = room;
    receiver->room_size = BATCH * longest;
    for (int n = 0; n < BATCH; n++) {
        receiver->vectors[n] = (struct iovec){.iov_base = receiver->room + n * longest, .iov_len = longest};
        receiver->messages[n].msg_hdr = (struct msghdr){
            .msg_name = &receiver->names[n],
            .msg_namelen = sizeof(receiver->names[n]),
            .msg_iov = &receiver->vectors[n],
            .msg_iovlen = 1,
        };
    }
    return 0;
}

static PyObject *Receiver_new(PyTypeObject *type, PyObject *args, PyObject *keywords)
{
    static char *names[] = {"listener", "longest", "table", "decide", "attend", "fail", NULL};
    PyObject *listener;
    PyObject *table;
    PyObject *decide;
    PyObject *attend;
    PyObject *fail;
    unsigned short longest;
    Receiver *receiver;

    if (!PyArg_ParseTupleAndKeywords(args, keywords, "OHO!OOO", names, &listener, &longest, &TableType, &table, &decide,
                                     &attend, &fail)) {
        return NULL;
    }
    receiver = (Receiver *)type->tp_alloc(type, 0);
    if (!receiver) {
        return NULL;
    }
    receiver->table = (Table *)Py_NewRef(table);
    receiver->decide = Py_NewRef(decide);
    receiver->attend = Py_NewRef(attend);
    receiver->fail = Py_NewRef(fail);
    receiver->alarm_at = INFINITY;
    receiver->alarm = timerfd_create(CLOCK_MONOTONIC, TFD_NONBLOCK | TFD_CLOEXEC);
    if (receiver->alarm < 0 || make_room(receiver, longest) < 0) {
        PyErr_SetFromErrno(PyExc_OSError);
        goto fail;
    }
    receiver->socket = PyObject_AsFileDescriptor(listener);
    if (receiver->socket < 0) {
        goto fail;
    }
    return (PyObject *)receiver;

fail:
    Py_DECREF(receiver);
    return NULL;
}

static int Receiver_traverse(Receiver *receiver, visitproc visit, void *arg)
{
    Py_VISIT(receiver->table);
    Py_VISIT(receiver->decide);
    Py_VISIT(receiver->attend);
    Py_VISIT(receiver->fail);
    return 0;
}

static void Receiver_dealloc(Receiver *receiver)
{
    PyObject_GC_UnTrack(receiver);
    if (receiver->alarm >= 0) {
        close(receiver->alarm);
    }
    if (receiver->room) {
        munmap(receiver->room, receiver->room_size);
    }
    Py_XDECREF(receiver->table);
    Py_XDECREF(receiver->decide);
    Py_XDECREF(receiver->attend);
    Py_XDECREF(receiver->fail);
    Py_XDECREF(receiver->address);
    Py_TYPE(receiver)->tp_free(receiver);
}

static PyMethodDef Receiver_methods[] = {
    {.ml_name = "read", .ml_meth = (PyCFunction)Receiver_read, .ml_flags = METH_NOARGS},
    {.ml_name = "silence", .ml_meth = (PyCFunction)Receiver_silence, .ml_flags = METH_NOARGS},
    {0},
};

static PyMemberDef Receiver_members[] = {
    {.name = "alarm", .type = T_INT, .offset = offsetof(Receiver, alarm), .flags = READONLY},
    {0},
};

PyTypeObject ReceiverType = {.tp_name = "bridge.native._native.Receiver",
                             .tp_basicsize = sizeof(Receiver),
                             .tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_HAVE_GC,
                             .tp_new = Receiver_new,
                             .tp_traverse = (traverseproc)Receiver_traverse,
                             .tp_dealloc = (destructor)Receiver_dealloc,
                             .tp_methods = Receiver_methods,
                             .tp_members = Receiver_members,
                             .ob_base = PyVarObject_HEAD_INIT(NULL, 0)};
