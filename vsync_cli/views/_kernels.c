/* The module that holds all the C of views, and the search for signatures that all codecs share. */
#include "binding.h"

#include <string.h>

enum { MOST_SIGNATURES = 32 };

typedef struct {
    const char *bytes;
    Py_ssize_t size;
} Signature;

static PyObject *py_find_signatures(PyObject *Py_UNUSED(module), PyObject *args)
{
    const uint8_t *data;
    Py_ssize_t size, stop;
    PyObject *given;
    if (!PyArg_ParseTuple(args, "y#nO!", &data, &size, &stop, &PyTuple_Type, &given))
        return NULL;
    Py_ssize_t count = PyTuple_Size(given);
    REQUIRE(count <= MOST_SIGNATURES && stop <= size);

    Signature signatures[MOST_SIGNATURES];
    uint32_t with_first[256] = {0}, with_second[256] = {0}; /* a bit for each signature */
    for (int i = 0; i < count; i++) {
        Signature *s = signatures + i;
        if (PyBytes_AsStringAndSize(PyTuple_GetItem(given, i), (char **)&s->bytes, &s->size))
            return NULL;
        REQUIRE(s->size >= 2);
        with_first[(uint8_t)s->bytes[0]] |= 1u << i;
        with_second[(uint8_t)s->bytes[1]] |= 1u << i;
    }

    PyObject *found = PyList_New(0);
    stop -= stop == size;
    for (Py_ssize_t at = 0; found && at < stop; at++) {
        for (uint32_t left = with_first[data[at]] & with_second[data[at + 1]]; left;
             left &= left - 1) {
            int i = __builtin_ctz(left);
            if (signatures[i].size > size - at ||
                memcmp(data + at, signatures[i].bytes, signatures[i].size))
                continue;
            PyObject *hit = Py_BuildValue("ni", at, i);
            if (!hit || PyList_Append(found, hit))
                Py_CLEAR(found);
            Py_XDECREF(hit);
            break;
        }
    }
    return found;
}

static PyMethodDef functions[] = {METHOD("find_signatures", py_find_signatures),
                                  {NULL, NULL, 0, NULL}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "vsync_cli.views._kernels",
                                 .m_size = -1, .m_methods = functions};

PyMODINIT_FUNC PyInit__kernels(void)
{
    PyObject *module = PyModule_Create(&definition);
    if (module && !(bind_deflate(module) && bind_programs(module) && bind_field_list(module)))
        Py_CLEAR(module);
    return module;
}
