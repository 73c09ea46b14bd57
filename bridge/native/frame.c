/* A frame of channels, and its form in Python. */
#include "output.h"

int frame_init(struct frame *frame, size_t length)
{
    *frame = (struct frame){.length = length, .channels = calloc(length, 1), .level = 1, .arrived = NAN};
    if (!frame->channels) {
        PyErr_NoMemory();
        return -1;
    }
    return 0;
}

void frame_free(struct frame *frame)
{
    free(frame->channels);
    free(frame->levels);
}

static int copy_levels(struct frame *frame, PyObject *array)
{
    Py_buffer levels;
    int result = -1;

    if (PyObject_GetBuffer(array, &levels, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT) < 0) {
        return -1;
    }
    if (strcmp(levels.format, "d") != 0 || levels.len / sizeof(double) != frame->length) {
        PyErr_SetString(PyExc_ValueError, "a level is a number, or one float64 for each channel");
        goto out;
    }
    if (!frame->levels) {
        frame->levels = malloc(levels.len);
    }
    if (!frame->levels) {
        PyErr_NoMemory();
        goto out;
    }
    memcpy(frame->levels, levels.buf, levels.len);
    frame->has_levels = true;
    frame->level = 1;
    result = 0;
out:
    PyBuffer_Release(&levels);
    return result;
}

/* `level` is a number, an array, or NULL for full level. After a failure the frame is as it was. */
int frame_set_level(struct frame *frame, PyObject *level)
{
    double number = 1;

    if (level && !PyFloat_Check(level) && !PyLong_Check(level)) {
        return copy_levels(frame, level);
    }
    if (level) {
        number = PyFloat_AsDouble(level);
    }
    if (number == -1 && PyErr_Occurred()) {
        return -1;
    }
    frame->has_levels = false;
    frame->level = number;
    return 0;
}

/*
 * Returns (channels, level, arrived, past_master). The copies are made before the tuple, whose allocation may collect
 * garbage and so run any code.
 */
PyObject *frame_to_python(const struct frame *frame)
{
    PyObject *channels = NULL;
    PyObject *level = NULL;
    PyObject *arrived = NULL;
    PyObject *fields = NULL;

    channels = PyBytes_FromStringAndSize((const char *)frame->channels, frame->length);
    if (!channels) {
        goto out;
    }
    if (frame->has_levels) {
        level = PyBytes_FromStringAndSize((const char *)frame->levels, frame->length * sizeof(double));
    } else {
        level = PyFloat_FromDouble(frame->level);
    }
    if (!level) {
        goto out;
    }
    arrived = isnan(frame->arrived) ? Py_NewRef(Py_None) : PyFloat_FromDouble(frame->arrived);
    if (!arrived) {
        goto out;
    }
    fields = PyTuple_Pack(4, channels, level, arrived, frame->past_master ? Py_True : Py_False);
out:
    Py_XDECREF(channels);
    Py_XDECREF(level);
    Py_XDECREF(arrived);
    return fields;
}
