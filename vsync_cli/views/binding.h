/* What the folders' bindings share. _kernels.pyi describes each function that they bind. */
#ifndef VSYNC_VIEWS_BINDING_H
#define VSYNC_VIEWS_BINDING_H

#include "../stable_abi.h"

#include <stdbool.h>
#include <stdint.h>

#define METHOD(name, function) {name, function, METH_VARARGS, NULL}
#define REQUIRE(condition)                                                                         \
    if (!(condition))                                                                              \
    return PyErr_Format(PyExc_ValueError, "%s needs %s", __func__, #condition)

typedef struct {
    const void *data;
    Py_ssize_t size;
} Bytes;

#define BYTES(b) &(b).data, &(b).size /* for "y#" */

static inline bool is_aligned(Bytes b) { return (uintptr_t)b.data % 4 == 0 && b.size % 4 == 0; }

static inline void free_object(PyObject *self)
{
    PyTypeObject *type = Py_TYPE(self);
    PyObject_Free(self);
    Py_DECREF(type);
}

static inline bool add_type(PyObject *module, PyType_Spec *spec)
{
    PyObject *type = PyType_FromSpec(spec);
    bool added = type && PyModule_AddType(module, (PyTypeObject *)type) == 0;
    Py_XDECREF(type);
    return added;
}

/* Each adds a folder's functions and types to the module. */
bool bind_deflate(PyObject *module);
bool bind_programs(PyObject *module);
bool bind_field_list(PyObject *module);

#endif
