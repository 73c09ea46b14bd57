/* The module bridge.native._native. */
#include "output.h"

static PyMethodDef functions[] = {
    {.ml_name = "draw_lanes", .ml_meth = WITH_KEYWORDS(draw_lanes), .ml_flags = METH_VARARGS | METH_KEYWORDS},
    {0},
};

static PyModuleDef definition = {
    .m_base = PyModuleDef_HEAD_INIT,
    .m_name = "bridge.native._native",
    .m_size = -1,
    .m_methods = functions,
};

PyMODINIT_FUNC PyInit__native(void)
{
    PyTypeObject *types[] = {&InboxType, &MailboxType, &RecipeType, &RelayType};
    PyObject *module = PyModule_Create(&definition);

    if (!module) {
        return NULL;
    }
    for (size_t n = 0; n < sizeof(types) / sizeof(types[0]); n++) {
        if (PyModule_AddType(module, types[n]) < 0) {
            goto fail;
        }
    }
    if (table_add(module) < 0) {
        goto fail;
    }
    return module;

fail:
    Py_DECREF(module);
    return NULL;
}
