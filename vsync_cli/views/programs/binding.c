/* Binds the functions of whole programs to Python, and holds each call to their preconditions. */
#include "../binding.h"

#include <stdlib.h>

#include "prediction/prediction.h"

static bool is_layout(Bytes given, Py_ssize_t image_size)
{
    const Layout *layout = given.data;
    if (!is_aligned(given) || given.size < (Py_ssize_t)sizeof *layout || image_size > MOST_IMAGE ||
        layout->machine > AARCH64 || layout->count > MOST_REGIONS ||
        (size_t)given.size != sizeof *layout + layout->count * sizeof(Region))
        return false;
    int64_t done = 0;
    for (const Region *r = layout->regions; r < layout->regions + layout->count; r++) {
        if (r->kind >= REGION_KINDS || r->start < done)
            return false;
        done = (int64_t)r->start + r->size;
    }
    return done <= image_size;
}

static PyObject *copy_of(const void *data, Py_ssize_t size)
{
    PyObject *copy = PyBytes_FromStringAndSize(NULL, size); /* never one that is shared */
    if (copy && size)
        memcpy(PyBytes_AsString(copy), data, size);
    return copy;
}

/* Walks a copy of the image, and returns that. */
static PyObject *walked(Walk *w, Bytes image)
{
    PyObject *copy = copy_of(image.data, image.size);
    if (!copy)
        return NULL;
    w->image = (uint8_t *)PyBytes_AsString(copy);
    PyThreadState *state = PyEval_SaveThread();
    bool is_done = walk_program(w);
    PyEval_RestoreThread(state);
    if (is_done)
        return copy;
    Py_DECREF(copy);
    return PyErr_NoMemory();
}

static PyObject *py_split_program(PyObject *Py_UNUSED(module), PyObject *args)
{
    Bytes image, layout;
    if (!PyArg_ParseTuple(args, "y#y#", BYTES(image), BYTES(layout)))
        return NULL;
    REQUIRE(is_layout(layout, image.size));
    Walk w = {.layout = layout.data, .splits = true, .room = image.size / 4};
    if (!(w.targets = malloc(4 * w.room + 1)))
        return PyErr_NoMemory();
    PyObject *masked = walked(&w, image);
    PyObject *result = masked ? Py_BuildValue("Ny#", masked, w.targets, 4 * w.count) : NULL;
    free(w.targets);
    return result;
}

static PyObject *py_join_program(PyObject *Py_UNUSED(module), PyObject *args)
{
    Bytes masked, layout, targets;
    if (!PyArg_ParseTuple(args, "y#y#y#", BYTES(masked), BYTES(layout), BYTES(targets)))
        return NULL;
    REQUIRE(is_layout(layout, masked.size) && is_aligned(targets));
    Walk w = {.layout = layout.data, .targets = (uint32_t *)targets.data, .room = targets.size / 4};
    PyObject *image = walked(&w, masked);
    if (!image || w.count == w.room)
        return image;
    Py_DECREF(image);
    Py_RETURN_NONE;
}

static PyObject *py_find_fields(PyObject *Py_UNUSED(module), PyObject *args)
{
    Bytes masked, layout;
    if (!PyArg_ParseTuple(args, "y#y#", BYTES(masked), BYTES(layout)))
        return NULL;
    REQUIRE(is_layout(layout, masked.size));
    Walk w = {.layout = layout.data, .room = masked.size / 4};
    w.places = malloc(4 * w.room + 1), w.kinds = malloc(w.room + 1);
    PyObject *image = w.places && w.kinds ? walked(&w, masked) : PyErr_NoMemory();
    PyObject *result =
        image ? Py_BuildValue("y#y#", w.places, 4 * w.count, w.kinds, w.count) : NULL;
    Py_XDECREF(image);
    free(w.places), free(w.kinds);
    return result;
}

/* False unless the fields are some of the image's places, in order. */
static bool is_program(Program *p, Bytes masked, Bytes layout, Bytes places, Bytes kinds)
{
    if (!is_layout(layout, masked.size) || !is_aligned(places) || places.size != 4 * kinds.size ||
        kinds.size > masked.size)
        return false;
    *p = (Program){.masked = masked.data, .size = masked.size, .layout = layout.data,
                   .places = places.data, .kinds = kinds.data, .count = kinds.size};
    for (uint32_t i = 0; i < p->count; i++)
        if (p->places[i] >= p->size || (i && p->places[i] <= p->places[i - 1]))
            return false;
    return true;
}

static PyObject *py_label_fields(PyObject *Py_UNUSED(module), PyObject *args)
{
    Bytes o[4], n[4], targets;
    Program old, new;
    if (!PyArg_ParseTuple(args, "(y#y#y#y#)y#(y#y#y#y#)", BYTES(o[0]), BYTES(o[1]), BYTES(o[2]),
                          BYTES(o[3]), BYTES(targets), BYTES(n[0]), BYTES(n[1]), BYTES(n[2]),
                          BYTES(n[3])))
        return NULL;
    REQUIRE(is_program(&old, o[0], o[1], o[2], o[3]) && is_program(&new, n[0], n[1], n[2], n[3]));
    REQUIRE(is_aligned(targets) && targets.size == o[2].size);
    old.targets = targets.data;
    uint32_t *label_of = malloc(n[2].size + 1);
    uint8_t *grades = malloc(new.count + 1);
    Label *labels = malloc((old.count + 1) * sizeof *labels);
    PyThreadState *state = PyEval_SaveThread();
    Py_ssize_t count = -1;
    if (label_of && grades && labels)
        count = label_fields(&old, &new, label_of, grades, labels);
    PyEval_RestoreThread(state);
    PyObject *result = count < 0 ? PyErr_NoMemory()
                                 : Py_BuildValue("y#y#y#", label_of, n[2].size, grades, n[3].size,
                                                 labels, count * (Py_ssize_t)sizeof *labels);
    free(label_of), free(grades), free(labels);
    return result;
}

static PyObject *py_write_names(PyObject *Py_UNUSED(module), PyObject *args)
{
    Bytes b[4], targets;
    Program p;
    if (!PyArg_ParseTuple(args, "(y#y#y#y#)y#", BYTES(b[0]), BYTES(b[1]), BYTES(b[2]), BYTES(b[3]),
                          BYTES(targets)))
        return NULL;
    REQUIRE(is_program(&p, b[0], b[1], b[2], b[3]));
    REQUIRE(is_aligned(targets) && targets.size == b[2].size);
    p.targets = targets.data;
    uint8_t *out = malloc((4 + LONGEST_NUMBER) * (size_t)p.count + 1);
    if (!out)
        return PyErr_NoMemory();
    uint8_t *second = out + 3 * (size_t)p.count;
    Stream names = {out, NULL}, distances = {second, NULL};
    PyObject *result = write_names(&p, &names, &distances)
                           ? Py_BuildValue("y#y#", out, (Py_ssize_t)(names.next - out), second,
                                           (Py_ssize_t)(distances.next - second))
                           : PyErr_NoMemory();
    free(out);
    return result;
}

static PyObject *py_read_names(PyObject *Py_UNUSED(module), PyObject *args)
{
    Bytes b[4], first, second;
    Program p;
    if (!PyArg_ParseTuple(args, "(y#y#y#y#)y#y#", BYTES(b[0]), BYTES(b[1]), BYTES(b[2]),
                          BYTES(b[3]), BYTES(first), BYTES(second)))
        return NULL;
    REQUIRE(is_program(&p, b[0], b[1], b[2], b[3]));
    Stream names = stream_of(first.data, first.size);
    Stream distances = stream_of(second.data, second.size);
    PyObject *targets = PyBytes_FromStringAndSize(NULL, b[2].size);
    if (!targets || read_names(&p, &names, &distances, (uint32_t *)PyBytes_AsString(targets)))
        return targets;
    Py_DECREF(targets);
    return PyErr_NoMemory();
}

static PyObject *py_sketch_program(PyObject *Py_UNUSED(module), PyObject *args)
{
    Bytes masked;
    uint32_t sketch[SKETCH];
    if (!PyArg_ParseTuple(args, "y#", BYTES(masked)))
        return NULL;
    REQUIRE(masked.size <= MOST_IMAGE);
    sketch_program(masked.data, masked.size, sketch);
    return copy_of(sketch, sizeof sketch);
}

static PyMethodDef functions[] = {
    METHOD("split_program", py_split_program),
    METHOD("join_program", py_join_program),
    METHOD("find_fields", py_find_fields),
    METHOD("write_names", py_write_names),
    METHOD("read_names", py_read_names),
    METHOD("label_fields", py_label_fields),
    METHOD("sketch_program", py_sketch_program),
    {NULL, NULL, 0, NULL},
};

bool bind_programs(PyObject *module) { return !PyModule_AddFunctions(module, functions); }
