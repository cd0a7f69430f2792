/* Binds digest_tree.c to Python. _kernels.pyi describes each function. */
#include "binding.h"

static PyObject *branches_of(const uint8_t *x, Py_ssize_t n, Place at, Place size)
{
    REQUIRE(TREE_CHUNK <= size && size <= LONGEST && !(size & (size - 1)));
    REQUIRE(ranged(0, at) && at % size == 0);
    size_t count;
    uint8_t *values = malloc((n / TREE_CHUNK + 1) * NODE_VALUE);
    if (!values)
        return PyErr_NoMemory();
    UNLOCKED(n, count = tree_branches(x, n, at, size, values));
    PyObject *bytes = PyBytes_FromStringAndSize((char *)values, count * NODE_VALUE);
    free(values);
    return bytes;
}

static PyObject *py_branches(PyObject *Py_UNUSED(module), PyObject *args)
{
    Py_buffer x;
    Place at, size;
    if (!PyArg_ParseTuple(args, "y*LL", &x, &at, &size))
        return NULL;
    PyObject *values = branches_of(x.buf, x.len, at, size);
    PyBuffer_Release(&x);
    return values;
}

static PyObject *root_of(const uint8_t *given, Py_ssize_t n)
{
    REQUIRE(n % NODE_VALUE == 0 && n >= 2 * NODE_VALUE);
    uint8_t *values = malloc(n);
    if (!values)
        return PyErr_NoMemory();
    UNLOCKED(n, tree_root(memcpy(values, given, n), n / NODE_VALUE));
    PyObject *bytes = PyBytes_FromStringAndSize((char *)values, NODE_VALUE);
    free(values);
    return bytes;
}

static PyObject *py_root(PyObject *Py_UNUSED(module), PyObject *args)
{
    Py_buffer values;
    if (!PyArg_ParseTuple(args, "y*", &values))
        return NULL;
    PyObject *digest = root_of(values.buf, values.len);
    PyBuffer_Release(&values);
    return digest;
}

static PyMethodDef functions[] = {
    METHOD("branches", py_branches), METHOD("root", py_root), {NULL, NULL, 0, NULL}};

bool add_tree_kernels(PyObject *module) { return PyModule_AddFunctions(module, functions) == 0; }
