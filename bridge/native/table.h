/*
 * The table that every packet goes through. bridge/engine/frames is the reference: it has the same types, fields and
 * functions, and says what each means. All of this runs with the GIL held.
 *
 * Entries are Python objects that the rules subclass and edit. Every link between them is checked when it is set, so
 * that no edit can make the table read or write out of bounds. A link to several entries is a tuple, or NULL for none.
 */
#ifndef TABLE_H
#define TABLE_H

#include "native.h"

#include <structmember.h>

enum {
    HISTORY = 24,
    MOST_TROUBLE = 40,
    MISSED = 8,
    LEFT_OUT = 12,
    MOST_ABSENCE = 40,
};

typedef struct stream Stream;
typedef struct feed Feed;

typedef struct {
    PyObject_HEAD
    int top;
    int number;
    Stream *stream;
    long long broken;
    double ask_until;
} Counter;

typedef struct {
    PyObject_HEAD
    double timeout;
    double until;
    bool counts_from_data;
} Gate;

struct record {
    long long serial;
    double at;
    uint64_t digest;
    uint16_t port;
    uint16_t lost;
    uint8_t number;
};

/* What a stream's packets look like. */
struct shape {
    uint8_t *mask; /* NULL until expect(); the header follows it in the same allocation */
    uint8_t *header;
    Py_ssize_t header_length;
    Py_ssize_t length;
    Py_ssize_t number_at;
    Py_ssize_t levels_at;
    Py_ssize_t count;
    uint8_t number_bits;
};

struct stream {
    PyObject_HEAD
    Counter *counter;
    PyObject *successors; /* 256 bytes, or NULL */
    PyObject *parts;
    Gate *gate;
    PyObject *opens;
    PyObject *ranks; /* `size` bytes, or NULL */
    double echo;
    bool follows;
    bool wary;
    uint8_t push;
    uint8_t rank;

    struct shape shape;
    uint8_t *levels;
    Py_ssize_t size;
    int number;
    int trouble;
    bool pushed;
    double heard;
    double port_changed_at;
    double interrupted_at;
    long long serial;
    long long changed;
    long long placed;
    long long gaps;
    int records; /* in use */
    int latest;  /* the place of the newest, in a ring */
    struct record history[HISTORY];
};

typedef struct {
    PyObject_HEAD
    Py_buffer channels; /* exported for as long as we live, so that it cannot be resized */
    PyObject *inbox;
    Stream *writer;
    bool is_staged;
} Outlet;

struct copy {
    Py_ssize_t start;
    Py_ssize_t count;
    Py_ssize_t target;
};

typedef struct {
    PyObject_HEAD
    Stream *stream;
    Feed *feed;
    PyObject *rivals;
    Outlet *outlet;
    struct copy *copies;
    Py_ssize_t copy_count;
    uint8_t *shown; /* as many as the stream has levels */
    int size;
    int place;
    int absence;
    bool has_shown;
    bool latest_wins;
    bool is_pending;
    bool is_open;
    bool was_open;
} Part;

struct feed {
    PyObject_HEAD
    PyObject *parts;
    long long expected;
    double quiet;
    double stall;
    double brief;
    double grace;
    double usual;
    double rest_until;
    int last_place;
    int review_in;
    int review_after;
    bool paced;

    PyObject *pending; /* a list that Python never sees */
    Stream *gated;
    double heard;
    double synced_at;
    long long filled;
    int late_syncs;
    int open;
    int held;
    int regular;
    int short_frames;
    int place;
    bool in_order;
    bool began_after_loss;
    bool leaves_out;
    bool is_waiting;
};

typedef struct {
    PyObject_HEAD
    PyObject *index;
    PyObject *show;
    PyObject *waiting; /* lists that Python never sees */
    PyObject *written;
    Py_ssize_t key_start;
    Py_ssize_t key_stop;
    long long packets;
    double arrived;
    bool has_called; /* into the rules, since the receiver last cleared it */
} Table;

struct packet {
    const uint8_t *data;
    Py_ssize_t length;
    uint16_t port;
    double at;
};

extern PyTypeObject CounterType;
extern PyTypeObject StreamType;
extern PyTypeObject OutletType;
extern PyTypeObject PartType;
extern PyTypeObject GateType;
extern PyTypeObject FeedType;
extern PyTypeObject TableType;
extern PyTypeObject ReceiverType;

#define ENTRY_FLAGS (Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE | Py_TPFLAGS_HAVE_GC)

static inline Py_ssize_t count_of(PyObject *tuple)
{
    return tuple ? PyTuple_GET_SIZE(tuple) : 0;
}

/* For a call into Python whose result is of no use. */
static inline int status_of(PyObject *result)
{
    Py_XDECREF(result);
    return result ? 0 : -1;
}

static inline Part *part_at(PyObject *tuple, Py_ssize_t n)
{
    return (Part *)PyTuple_GET_ITEM(tuple, n);
}

/* table_link.c. Functions that return an int give 0 or more, or -1 with an exception set; so do those below. */
struct link {
    size_t offset;
    PyTypeObject *type;
    bool is_tuple;
    bool is_required;
};
int check_entry(PyObject *entry, PyTypeObject *type);
int refuse(const char *why);
PyObject *link_get(PyObject *entry, void *link);
int link_set(PyObject *entry, PyObject *value, void *link);

/* table_stream.c */
enum {
    ASK_THE_RULES = -1
};
PyObject *digest(PyObject *module, PyObject *levels);
bool stream_matches(const Stream *stream, const struct packet *packet);
int stream_lost_before(const Stream *stream, const struct packet *packet);
void stream_keep(Stream *stream, const struct packet *packet, long long serial, int lost);

/* table_part.c */
bool part_write(Part *part);

/* table_feed.c */
Gate *feed_gate(const Feed *feed);
int feed_hold(Feed *feed, Part *part);
double feed_due(const Feed *feed);
bool feed_ends_before(const Feed *feed, const Part *part, int lost, double now);
int feed_add(Feed *feed, Part *part, int lost, double now);
bool feed_is_complete(const Feed *feed);
void feed_close(Feed *feed, double now);
bool feed_is_free(const Feed *feed, double now);
bool feed_sync(Feed *feed, double now);
int feed_release(Feed *feed, PyObject *written);
int remove_from(PyObject *list, void *item);

/* table.c */
double table_due(const Table *table);
int table_offer(Table *table, const struct packet *packet, PyObject *address);

#endif
