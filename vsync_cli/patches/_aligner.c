/* Binds the aligner to Python, with the loops that write and read a patch's numbers. */
#include "../stable_abi.h"

#include <stdlib.h>
#include <string.h>

#include "aligner.h"

#define FAR (1ll << 58) /* no place is this far out, so sums of a few cannot overflow */
#define REQUIRE(condition)                                                                         \
    if (!(condition))                                                                              \
    return PyErr_Format(PyExc_ValueError, "%s needs %s", __func__, #condition)

typedef struct {
    PyObject_HEAD
    Aligner aligner;
    PyObject *read;
    Run runs[MOST_WINDOW / 4 + 2];
    int64_t places[MOST_WINDOW];
    uint8_t differences[MOST_WINDOW];
} AlignerObject;

/* After a read has raised, the rest give zeros, and the caller raises at its end. */
static void load(void *owner, int64_t start, int64_t stop, uint8_t *into)
{
    PyObject *read = ((AlignerObject *)owner)->read, *bytes = NULL;
    if (!PyErr_Occurred())
        bytes = PyObject_CallFunction(read, "LL", (long long)start, (long long)stop);
    if (bytes && PyBytes_Size(bytes) != stop - start && !PyErr_Occurred())
        PyErr_SetString(PyExc_ValueError, "a read gave the wrong number of bytes");
    if (PyErr_Occurred())
        memset(into, 0, stop - start);
    else
        memcpy(into, PyBytes_AsString(bytes), stop - start);
    Py_XDECREF(bytes);
}

static void aligner_free(PyObject *object)
{
    AlignerObject *self = (AlignerObject *)object;
    PyTypeObject *type = Py_TYPE(object);
    aligner_close(&self->aligner);
    Py_DECREF(self->read);
    PyObject_Free(self);
    Py_DECREF(type);
}

static PyObject *aligner_new(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords))
{
    PyObject *read;
    long long size;
    if (!PyArg_ParseTuple(args, "OL", &read, &size))
        return NULL;
    REQUIRE(0 <= size && size < FAR);
    AlignerObject *self = PyObject_New(AlignerObject, type);
    if (!self)
        return NULL;
    self->read = Py_NewRef(read);
    self->aligner = (Aligner){.size = size, .load = load, .owner = self};
    if (!aligner_open(&self->aligner))
        PyErr_NoMemory();
    if (PyErr_Occurred())
        Py_CLEAR(self);
    return (PyObject *)self;
}

static PyObject *aligner_align(PyObject *object, PyObject *args)
{
    AlignerObject *self = (AlignerObject *)object;
    const uint8_t *window;
    Py_ssize_t n;
    long long start;
    if (!PyArg_ParseTuple(args, "y#L", &window, &n, &start))
        return NULL;
    REQUIRE(n <= MOST_WINDOW && 0 <= start && start < FAR);
    Py_ssize_t runs = align(&self->aligner, window, start, n, self->runs);
    Py_ssize_t wrong = list_corrections(&self->aligner, window, start, self->runs, runs,
                                        self->places, self->differences);
    if (PyErr_Occurred())
        return NULL;
    return Py_BuildValue("y#y#y#", self->runs, runs * (Py_ssize_t)sizeof(Run), self->places,
                         wrong * 8, self->differences, wrong);
}

static PyObject *pack_numbers(PyObject *Py_UNUSED(module), PyObject *args)
{
    const char *numbers;
    Py_ssize_t n, size = 0;
    if (!PyArg_ParseTuple(args, "y#", &numbers, &n))
        return NULL;
    REQUIRE(n % 8 == 0);
    uint8_t *packed = malloc(n / 8 * 10 + 1);
    if (!packed)
        return PyErr_NoMemory();
    for (Py_ssize_t at = 0; at < n; at += 8) {
        uint64_t number;
        memcpy(&number, numbers + at, 8);
        for (; number >= 0x80; number >>= 7)
            packed[size++] = (uint8_t)number | 0x80;
        packed[size++] = (uint8_t)number;
    }
    PyObject *result = PyBytes_FromStringAndSize((char *)packed, size);
    free(packed);
    return result;
}

static PyObject *unpack_numbers(PyObject *Py_UNUSED(module), PyObject *args)
{
    const uint8_t *packed;
    Py_ssize_t n, count = 0;
    if (!PyArg_ParseTuple(args, "y#", &packed, &n))
        return NULL;
    REQUIRE(!n || packed[n - 1] < 0x80);
    for (Py_ssize_t at = 0, length = 0; at < n; at++) {
        length = packed[at] < 0x80 ? 0 : length + 1;
        count += !length;
        REQUIRE(length < 9);
    }
    PyObject *result = PyBytes_FromStringAndSize(NULL, count * 8);
    for (Py_ssize_t i = 0; result && i < count; i++) {
        uint64_t number = 0;
        for (int shift = 0; number |= (uint64_t)(*packed & 0x7F) << shift, *packed++ >= 0x80;)
            shift += 7;
        memcpy(PyBytes_AsString(result) + i * 8, &number, 8);
    }
    return result;
}

static PyObject *corrected(PyObject *Py_UNUSED(module), PyObject *args)
{
    const char *data, *places;
    const uint8_t *differences;
    Py_ssize_t n, places_size, count;
    long long start;
    if (!PyArg_ParseTuple(args, "y#Ly#y#", &data, &n, &start, &places, &places_size, &differences,
                          &count))
        return NULL;
    REQUIRE(places_size == count * 8);
    PyObject *result = PyBytes_FromStringAndSize(NULL, n);
    uint8_t *bytes = result ? memcpy(PyBytes_AsString(result), data, n) : NULL;
    for (Py_ssize_t i = 0; bytes && i < count; i++) {
        uint64_t place;
        memcpy(&place, places + i * 8, 8);
        if ((place -= (uint64_t)start) < (uint64_t)n)
            bytes[place] += differences[i];
    }
    return result;
}

static PyMethodDef aligner_methods[] = {{"align", aligner_align, METH_VARARGS, NULL}, {0}};
static PyType_Slot aligner_slots[] = {
    {Py_tp_new, aligner_new}, {Py_tp_dealloc, aligner_free}, {Py_tp_methods, aligner_methods}, {0}};
static PyType_Spec aligner_spec = {"vsync_cli.patches._aligner.Aligner", sizeof(AlignerObject), 0,
                                   Py_TPFLAGS_DEFAULT, aligner_slots};
static PyMethodDef functions[] = {{"pack_numbers", pack_numbers, METH_VARARGS, NULL},
                                  {"unpack_numbers", unpack_numbers, METH_VARARGS, NULL},
                                  {"corrected", corrected, METH_VARARGS, NULL},
                                  {0}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "vsync_cli.patches._aligner",
                                 .m_size = -1, .m_methods = functions};

PyMODINIT_FUNC PyInit__aligner(void)
{
    PyObject *module = PyModule_Create(&definition);
    PyObject *type = module ? PyType_FromSpec(&aligner_spec) : NULL;
    if (!type || PyModule_AddType(module, (PyTypeObject *)type) ||
        PyModule_AddIntConstant(module, "MOST_WINDOW", MOST_WINDOW))
        Py_CLEAR(module);
    Py_XDECREF(type);
    return module;
}
