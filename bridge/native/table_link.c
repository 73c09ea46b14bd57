/* The links between the table's entries, as attributes that take only what is safe to follow. */
#include "table.h"

int refuse(const char *why)
{
    PyErr_SetString(PyExc_ValueError, why);
    return -1;
}

int check_entry(PyObject *entry, PyTypeObject *type)
{
    if (!PyObject_TypeCheck(entry, type)) {
        PyErr_Format(PyExc_TypeError, "expected %s, not %s", type->tp_name, Py_TYPE(entry)->tp_name);
        return -1;
    }
    if ((type == &PartType && !((Part *)entry)->stream) || (type == &StreamType && !((Stream *)entry)->counter) ||
        (type == &OutletType && !((Outlet *)entry)->channels.obj)) {
        return refuse("the entry's __init__ has not run");
    }
    return 0;
}

static PyObject **field_of(PyObject *entry, const struct link *link)
{
    return (PyObject **)((char *)entry + link->offset);
}

PyObject *link_get(PyObject *entry, void *closure)
{
    const struct link *link = closure;
    PyObject *value = *field_of(entry, link);

    if (value) {
        return Py_NewRef(value);
    }
    return link->is_tuple ? PyTuple_New(0) : Py_NewRef(Py_None);
}

static int check_tuple(PyObject *tuple, PyTypeObject *type)
{
    if (check_entry(tuple, &PyTuple_Type) < 0) {
        return -1;
    }
    for (Py_ssize_t n = 0; n < PyTuple_GET_SIZE(tuple); n++) {
        if (check_entry(PyTuple_GET_ITEM(tuple, n), type) < 0) {
            return -1;
        }
    }
    return 0;
}

int link_set(PyObject *entry, PyObject *value, void *closure)
{
    const struct link *link = closure;

    if (!value) {
        return refuse("a link cannot be deleted");
    }
    if (value == Py_None && !link->is_tuple && !link->is_required) {
        value = NULL;
    } else if ((link->is_tuple ? check_tuple(value, link->type) : check_entry(value, link->type)) < 0) {
        return -1;
    }
    Py_XSETREF(*field_of(entry, link), Py_XNewRef(value));
    return 0;
}
