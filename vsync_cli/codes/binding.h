/* What the files that bind the kernels to Python share. */
#include "../stable_abi.h"

#include <stdlib.h>
#include <string.h>

#include "kernels.h"

#define FAR (1ll << 58) /* no position is this far out, so sums of a few cannot overflow */
#define LONGEST (1ll << 28)
#define METHOD(name, function) {name, function, METH_VARARGS, NULL}
#define REQUIRE(condition)                                                                         \
    if (!(condition))                                                                              \
    return PyErr_Format(PyExc_ValueError, "%s needs %s", __func__, #condition)

/* Releases the GIL, unless the work on n symbols is shorter than the wait to get it back. */
#define UNLOCKED(n, statement)                                                                     \
    do {                                                                                           \
        PyThreadState *state = (n) >= 1 << 18 ? PyEval_SaveThread() : NULL;                        \
        statement;                                                                                 \
        if (state)                                                                                 \
            PyEval_RestoreThread(state);                                                           \
    } while (0)

typedef long long Place;
typedef unsigned long long Word;

static inline bool placed(Place at) { return -FAR < at && at < FAR; }
static inline bool ranged(Place start, Place stop)
{
    return placed(start) && placed(stop) && start <= stop;
}
static inline bool aligned(const void *data, Py_ssize_t n)
{
    return ((uintptr_t)data | n) % 8 == 0;
}

static inline PyObject *zeroed_bytes(Py_ssize_t n, void *data)
{
    PyObject *bytes = PyBytes_FromStringAndSize(NULL, n);
    if (bytes) {
        char *start = memset(PyBytes_AsString(bytes), 0, n);
        memcpy(data, &start, sizeof start);
    }
    return bytes;
}

static inline void free_object(PyObject *self)
{
    PyTypeObject *type = Py_TYPE(self);
    PyObject_Free(self);
    Py_DECREF(type);
}

typedef struct {
    PyObject_HEAD
    Tape tape;
    PyObject *lent; /* a list of the bytes that its indexes point into, or NULL */
} TapeObject;
extern PyTypeObject *tape_type;

/* `result`, unless a read raised on the way to it. */
static inline PyObject *unless_failed(Tape *tape, PyObject *result)
{
    if (!tape->failed)
        return result;
    tape->failed = false;
    Py_XDECREF(result);
    return NULL;
}

/* The type, which lives as long as the process. */
static inline PyTypeObject *add_type(PyObject *module, PyType_Spec *spec)
{
    PyTypeObject *type = (PyTypeObject *)PyType_FromSpec(spec);
    return type && PyModule_AddType(module, type) == 0 ? type : NULL;
}

bool add_ladder_kernels(PyObject *module);
bool add_stream_kernels(PyObject *module);
bool add_tree_kernels(PyObject *module);
