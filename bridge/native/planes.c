/*
 * The lanes' bytes to one picture. Each bit of a lane becomes a few pixels in a row, and each lane has one bit of every
 * pixel. bridge/outputs/planes.py has the twin in Python.
 */
#include "output.h"

#define MAX_LANES 24
#define MAX_CLOCKS 32

struct lane {
    unsigned plane; /* its bit of a pixel */
    Py_buffer data;
    Py_ssize_t bits;
    unsigned zero_high; /* clocks */
    unsigned one_high;
};

struct picture {
    struct lane lanes[MAX_LANES];
    size_t lane_count;
    size_t clocks; /* for each bit */
    /* By clock, the lanes that are high in a 0, and those that are high in a 1, which is the longer pulse. */
    uint32_t high_in_zero[MAX_CLOCKS];
    uint32_t high_in_one[MAX_CLOCKS];
    /* While drawing: the lanes that still have data, and the number of the bit at which the next of them ends. */
    uint32_t sending;
    size_t next_end;
};

/* Turns a square of 8 x 8 bits over its diagonal, by swapping ever larger corners. */
static inline uint64_t transpose(uint64_t square)
{
    uint64_t corners;

    corners = (square ^ square >> 7) & UINT64_C(0x00AA00AA00AA00AA);
    square ^= corners ^ corners << 7;
    corners = (square ^ square >> 14) & UINT64_C(0x0000CCCC0000CCCC);
    square ^= corners ^ corners << 14;
    corners = (square ^ square >> 28) & UINT64_C(0x00000000F0F0F0F0);
    return square ^ corners ^ corners << 28;
}

/* For each bit of this byte, in the order of sending: the lanes in which it is a 1. */
static void find_ones(const struct picture *picture, size_t byte, uint32_t ones[8])
{
    uint64_t squares[MAX_LANES / 8] = {0};

    for (size_t n = 0; n < picture->lane_count; n++) {
        const struct lane *lane = &picture->lanes[n];

        if (byte < (size_t)lane->data.len) {
            squares[lane->plane / 8] |= (uint64_t)((const uint8_t *)lane->data.buf)[byte] << lane->plane % 8 * 8;
        }
    }
    memset(ones, 0, 8 * sizeof(*ones));
    for (unsigned square = 0; square < MAX_LANES / 8; square++) {
        uint64_t turned = transpose(squares[square]);

        for (unsigned bit = 0; bit < 8; bit++) {
            ones[7 - bit] |= (uint32_t)(turned >> bit * 8 & 0xFF) << square * 8;
        }
    }
}

static void find_senders(struct picture *picture, size_t bit)
{
    picture->sending = 0;
    picture->next_end = SIZE_MAX;
    for (size_t n = 0; n < picture->lane_count; n++) {
        const struct lane *lane = &picture->lanes[n];

        if (bit < (size_t)lane->bits) {
            picture->sending |= UINT32_C(1) << lane->plane;
            picture->next_end = Py_MIN(picture->next_end, (size_t)lane->bits);
        }
    }
}

/* Writes each pixel once, in order, and reads none: a card's memory is not cached. */
static void draw_byte(struct picture *picture, size_t byte, uint32_t *restrict pixels)
{
    uint32_t ones[8];

    find_ones(picture, byte, ones);
    for (size_t bit = 0; bit < 8; bit++) {
        uint32_t sending;

        if (byte * 8 + bit == picture->next_end) {
            find_senders(picture, picture->next_end);
        }
        sending = picture->sending;
        for (size_t clock = 0; clock < picture->clocks; clock++) {
            *pixels++ = sending & (picture->high_in_zero[clock] | (ones[bit] & picture->high_in_one[clock]));
        }
    }
}

static void draw(struct picture *picture, const Py_buffer *canvas)
{
    const size_t byte_width = 8 * picture->clocks;
    size_t byte = 0;

    for (Py_ssize_t line = 0; line < canvas->shape[0]; line++) {
        uint32_t *pixels = (uint32_t *)((char *)canvas->buf + line * canvas->strides[0]);

        for (size_t x = 0; x < (size_t)canvas->shape[1]; x += byte_width) {
            draw_byte(picture, byte++, pixels + x);
        }
    }
}

static bool canvas_fits(const Py_buffer *canvas, Py_ssize_t clocks)
{
    if (canvas->ndim != 2 || canvas->itemsize != sizeof(uint32_t) || canvas->strides[1] != sizeof(uint32_t)) {
        return false;
    }
    return clocks >= 1 && clocks <= MAX_CLOCKS && canvas->shape[1] % (8 * clocks) == 0;
}

/* Returns 0, or -1 with an exception set. Either way, the caller releases the data of lane_count lanes. */
static int add_lane(struct picture *picture, PyObject *fields, Py_ssize_t most_bits)
{
    struct lane *lane = &picture->lanes[picture->lane_count];

    if (!PyArg_ParseTuple(fields, "Iy*nII", &lane->plane, &lane->data, &lane->bits, &lane->zero_high,
                          &lane->one_high)) {
        return -1;
    }
    picture->lane_count++;
    if (lane->plane >= MAX_LANES || lane->bits < 0 || lane->bits > most_bits) {
        PyErr_SetString(PyExc_ValueError, "a lane does not fit the picture");
        return -1;
    }
    for (size_t clock = 0; clock < picture->clocks; clock++) {
        picture->high_in_zero[clock] |= (uint32_t)(clock < lane->zero_high) << lane->plane;
        picture->high_in_one[clock] |= (uint32_t)(clock < lane->one_high) << lane->plane;
    }
    return 0;
}

PyObject *draw_lanes(PyObject *Py_UNUSED(module), PyObject *args, PyObject *keywords)
{
    static char *names[] = {"canvas", "clocks_per_bit", "lanes", NULL};
    struct picture picture = {0};
    PyObject *array;
    PyObject *lanes;
    Py_ssize_t clocks;
    Py_buffer canvas;
    PyThreadState *thread;
    PyObject *result = NULL;

    if (!PyArg_ParseTupleAndKeywords(args, keywords, "OnO!", names, &array, &clocks, &PyTuple_Type, &lanes)) {
        return NULL;
    }
    if (PyObject_GetBuffer(array, &canvas, PyBUF_STRIDED) < 0) {
        return NULL;
    }
    if (!canvas_fits(&canvas, clocks) || PyTuple_GET_SIZE(lanes) > MAX_LANES) {
        PyErr_SetString(PyExc_ValueError, "a picture has lines of whole bytes, in 32-bit pixels, and 24 lanes at most");
        goto out;
    }
    picture.clocks = clocks;
    for (Py_ssize_t n = 0; n < PyTuple_GET_SIZE(lanes); n++) {
        if (add_lane(&picture, PyTuple_GET_ITEM(lanes, n), canvas.shape[0] * canvas.shape[1] / clocks) < 0) {
            goto out;
        }
    }
    thread = PyEval_SaveThread();
    draw(&picture, &canvas);
    PyEval_RestoreThread(thread);
    result = Py_NewRef(Py_None);
out:
    for (size_t n = 0; n < picture.lane_count; n++) {
        PyBuffer_Release(&picture.lanes[n].data);
    }
    PyBuffer_Release(&canvas);
    return result;
}
