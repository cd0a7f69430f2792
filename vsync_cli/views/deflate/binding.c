/* Binds deflate.h to Python, and holds every call to the kernels' preconditions. */
#include "../binding.h"

#include <stdlib.h>

#include "deflate.h"

/* Releases the GIL, unless the work on n bytes is shorter than the wait to get it back. */
#define UNLOCKED(object, n, statement)                                                             \
    do {                                                                                           \
        (object)->busy = true;                                                                     \
        PyThreadState *state = (n) >= 1 << 15 ? PyEval_SaveThread() : NULL;                        \
        statement;                                                                                 \
        if (state)                                                                                 \
            PyEval_RestoreThread(state);                                                           \
        (object)->busy = false;                                                                    \
    } while (0)

static PyObject *bytes_of(const uint8_t *data, int n)
{
    return PyBytes_FromStringAndSize((const char *)data, n);
}

static Bits bits_of(const char *data, Py_ssize_t n) { return (Bits){(const uint8_t *)data, n, 0}; }

/* Inflater */

typedef struct {
    PyObject_HEAD
    Inflater *z;
    uint8_t *scratch;
    int64_t segments, followed; /* how many were read; the last that the matcher went through */
    Py_ssize_t reached;         /* the bytes that the last read went through */
    bool busy, open, in_step;
} InflaterObject;

static void py_inflater_free(PyObject *self)
{
    inflater_free(((InflaterObject *)self)->z);
    free(((InflaterObject *)self)->scratch);
    free_object(self);
}

static PyObject *py_inflater_new(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords))
{
    int goal, skims = false;
    if (!PyArg_ParseTuple(args, "i|p", &goal, &skims))
        return NULL;
    REQUIRE(1 <= goal && goal <= MOST_GOAL);
    InflaterObject *o = (InflaterObject *)PyType_GenericAlloc(type, 0);
    if (!o)
        return NULL;
    o->z = inflater_new(goal, skims);
    o->scratch = malloc(2 * (goal + goal / 2 + 0xffff) + SLACK);
    if (o->z && o->scratch)
        return (PyObject *)o;
    Py_DECREF(o);
    return PyErr_NoMemory();
}

static PyObject *py_read(PyObject *self, PyObject *args)
{
    InflaterObject *o = (InflaterObject *)self;
    const char *data;
    Py_ssize_t n, bit;
    int first;
    if (!PyArg_ParseTuple(args, "y#np", &data, &n, &bit, &first))
        return NULL;
    REQUIRE(!o->busy && 0 <= bit && bit / 8 <= n && (first || o->open));
    if (first)
        inflater_restart(o->z);
    o->segments++;
    Bits in = bits_of(data + bit / 8, least(n - bit / 8, PACKED_GOAL + PIECE_BYTES));
    in.at = bit % 8;
    bool sound;
    UNLOCKED(o, in.size, sound = inflate_segment(o->z, &in));
    o->reached = least(in.at / 8, in.size);
    o->open = sound && !o->z->ended;
    o->in_step &= sound && !first;
    if (!sound) {
        inflater_restart(o->z);
        Py_RETURN_NONE;
    }
    return Py_BuildValue("niiO", (Py_ssize_t)in.at - bit % 8, o->z->size, o->z->token_count,
                         o->z->ended ? Py_True : Py_False);
}

static PyObject *py_reached(PyObject *self, PyObject *Py_UNUSED(args))
{
    return PyLong_FromSsize_t(((InflaterObject *)self)->reached);
}

static PyObject *py_pieces(PyObject *self, PyObject *Py_UNUSED(args))
{
    InflaterObject *o = (InflaterObject *)self;
    REQUIRE(!o->busy && !o->z->skims);
    return bytes_of(o->z->pieces, o->z->pieces_size);
}

static PyObject *py_plain(PyObject *self, PyObject *Py_UNUSED(args))
{
    InflaterObject *o = (InflaterObject *)self;
    REQUIRE(!o->busy && !o->z->skims);
    return bytes_of(o->z->plain, o->z->size);
}

static PyObject *py_tokens(PyObject *self, PyObject *Py_UNUSED(args))
{
    InflaterObject *o = (InflaterObject *)self;
    REQUIRE(!o->busy && !o->z->skims);
    int n;
    UNLOCKED(o, o->z->size, n = write_token_body(o->z, o->scratch));
    return bytes_of(o->scratch, n);
}

static PyObject *py_corrections(PyObject *self, PyObject *args)
{
    InflaterObject *o = (InflaterObject *)self;
    int method, most, n, count;
    if (!PyArg_ParseTuple(args, "ii", &method, &most))
        return NULL;
    REQUIRE(!o->busy && !o->z->skims && is_method(method));
    REQUIRE(method != AS_BEFORE || (o->in_step && o->followed + 1 == o->segments));
    UNLOCKED(o, o->z->size, n = write_corrections(o->z, method, most, o->scratch, &count));
    o->in_step = n >= 0;
    o->followed = o->segments;
    if (n < 0)
        Py_RETURN_NONE;
    return Py_BuildValue("Ni", bytes_of(o->scratch, n), count);
}

static PyMethodDef inflater_methods[] = {
    METHOD("read", py_read),   METHOD("reached", py_reached), METHOD("pieces", py_pieces),
    METHOD("plain", py_plain), METHOD("tokens", py_tokens),   METHOD("corrections", py_corrections),
    {NULL, NULL, 0, NULL},
};
static PyType_Slot inflater_slots[] = {{Py_tp_new, py_inflater_new},
                                       {Py_tp_dealloc, py_inflater_free},
                                       {Py_tp_methods, inflater_methods},
                                       {0, NULL}};
static PyType_Spec inflater_spec = {"vsync_cli.views._kernels.Inflater", sizeof(InflaterObject), 0,
                                    Py_TPFLAGS_DEFAULT, inflater_slots};

/* Rebuilder */

typedef struct {
    PyObject_HEAD
    Rebuilder *r;
    bool busy, open;
} RebuilderObject;

static void py_rebuilder_free(PyObject *self)
{
    rebuilder_free(((RebuilderObject *)self)->r);
    free_object(self);
}

static PyObject *py_rebuilder_new(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords))
{
    if (!PyArg_ParseTuple(args, ""))
        return NULL;
    RebuilderObject *o = (RebuilderObject *)PyType_GenericAlloc(type, 0);
    if (!o || (o->r = rebuilder_new()))
        return (PyObject *)o;
    Py_DECREF(o);
    return PyErr_NoMemory();
}

static PyObject *py_write(PyObject *self, PyObject *args)
{
    RebuilderObject *o = (RebuilderObject *)self;
    const char *pieces, *corrections, *body;
    Py_ssize_t sizes[3];
    int method, n;
    if (!PyArg_ParseTuple(args, "iy#y#y#", &method, &pieces, sizes, &corrections, sizes + 1, &body,
                          sizes + 2))
        return NULL;
    REQUIRE(!o->busy);
    if (!o->open)
        rebuilder_restart(o->r);
    UNLOCKED(o, sizes[0] + sizes[2],
             n = rebuild_segment(o->r, method, bits_of(pieces, sizes[0]),
                                 bits_of(corrections, sizes[1]), bits_of(body, sizes[2])));
    o->open = n >= 0 && !o->r->ended;
    if (n < 0)
        Py_RETURN_NONE;
    return Py_BuildValue("NO", bytes_of(o->r->packed, n), o->r->ended ? Py_True : Py_False);
}

static PyMethodDef rebuilder_methods[] = {METHOD("write", py_write), {NULL, NULL, 0, NULL}};
static PyType_Slot rebuilder_slots[] = {{Py_tp_new, py_rebuilder_new},
                                        {Py_tp_dealloc, py_rebuilder_free},
                                        {Py_tp_methods, rebuilder_methods},
                                        {0, NULL}};
static PyType_Spec rebuilder_spec = {"vsync_cli.views._kernels.Rebuilder", sizeof(RebuilderObject),
                                     0, Py_TPFLAGS_DEFAULT, rebuilder_slots};

bool bind_deflate(PyObject *module)
{
    return add_type(module, &inflater_spec) && add_type(module, &rebuilder_spec) &&
           !PyModule_AddIntConstant(module, "MOST_GOAL", MOST_GOAL) &&
           !PyModule_AddIntConstant(module, "MOST_PLAIN", MOST_PLAIN) &&
           !PyModule_AddIntConstant(module, "MOST_PACKED", PACKED_GOAL + PIECE_BYTES);
}
