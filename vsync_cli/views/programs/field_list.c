/* FieldList: what each end knows of the fields whose targets were withheld. */
#include "../binding.h"

#include <stdlib.h>

#include "prediction/prediction.h"

enum { MOST_FIELDS = 1 << 26, LOTS = 1 << 16 };

typedef struct {
    PyObject_HEAD
    uint32_t count, *targets;
    uint8_t *states, *grades;
} FieldList;

/* Multiples of the golden ratio spread any share of the fields evenly over them all. */
static uint32_t lot_of(uint32_t field) { return field * 0x9e3779b9u >> 16; }

static bool is_selection(const FieldList *list, Bytes given)
{
    const uint32_t *fields = given.data;
    if (!is_aligned(given))
        return false;
    for (Py_ssize_t i = 0; i < given.size / 4; i++)
        if (fields[i] >= list->count || (i && fields[i] <= fields[i - 1]))
            return false;
    return true;
}

/* Makes a bytes object to fill in. One of a single byte is not yet shared. */
static void *new_bytes(PyObject **object, Py_ssize_t size)
{
    *object = PyBytes_FromStringAndSize(NULL, size);
    return *object ? PyBytes_AsString(*object) : NULL;
}

static void py_free(PyObject *self)
{
    FieldList *list = (FieldList *)self;
    free(list->targets), free(list->states), free(list->grades);
    free_object(self);
}

static PyObject *py_new(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords))
{
    Bytes targets;
    if (!PyArg_ParseTuple(args, "y#", BYTES(targets)))
        return NULL;
    REQUIRE(targets.size % 4 == 0 && targets.size / 4 <= MOST_FIELDS);
    FieldList *list = (FieldList *)PyType_GenericAlloc(type, 0);
    if (!list)
        return NULL;
    list->count = targets.size / 4;
    list->targets = malloc(targets.size + 1);
    list->states = calloc(list->count + 1, 1), list->grades = calloc(list->count + 1, 1);
    if (!list->targets || !list->states || !list->grades) {
        Py_DECREF(list);
        return PyErr_NoMemory();
    }
    memcpy(list->targets, targets.data, targets.size);
    return (PyObject *)list;
}

static PyObject *py_postpone(PyObject *self, PyObject *args)
{
    FieldList *list = (FieldList *)self;
    Bytes mask;
    if (!PyArg_ParseTuple(args, "y#", BYTES(mask)))
        return NULL;
    REQUIRE(mask.size == (Py_ssize_t)list->count);
    for (uint32_t i = 0; i < list->count; i++)
        if (((const uint8_t *)mask.data)[i] && list->states[i] == OPEN)
            list->states[i] = LAST;
    Py_RETURN_NONE;
}

static PyObject *selected(const FieldList *list, uint32_t share, bool with_last)
{
    uint32_t *fields = malloc(4 * list->count + 4);
    Py_ssize_t n = 0;
    if (!fields)
        return PyErr_NoMemory();
    for (uint32_t i = 0; i < list->count; i++) {
        fields[n] = i;
        n += (with_last ? list->states[i] != KNOWN : list->states[i] == OPEN) & (lot_of(i) < share);
    }
    PyObject *result = PyBytes_FromStringAndSize((const char *)fields, 4 * n);
    free(fields);
    return result;
}

static PyObject *py_sample(PyObject *self, PyObject *args)
{
    unsigned share;
    return PyArg_ParseTuple(args, "I", &share) ? selected((FieldList *)self, share, false) : NULL;
}

static PyObject *py_unknown(PyObject *self, PyObject *Py_UNUSED(args))
{
    return selected((FieldList *)self, LOTS, true);
}

static PyObject *targets_of(const FieldList *list, Bytes fields)
{
    PyObject *result;
    uint32_t *out = new_bytes(&result, fields.size);
    for (Py_ssize_t i = 0; out && i < fields.size / 4; i++)
        out[i] = list->targets[((const uint32_t *)fields.data)[i]];
    return result;
}

static PyObject *py_targets(PyObject *self, PyObject *args)
{
    FieldList *list = (FieldList *)self;
    Bytes fields;
    if (!PyArg_ParseTuple(args, "z#", BYTES(fields)))
        return NULL;
    if (!fields.data)
        return PyBytes_FromStringAndSize((const char *)list->targets, 4 * (Py_ssize_t)list->count);
    REQUIRE(is_selection(list, fields));
    return targets_of(list, fields);
}

static PyObject *py_grades(PyObject *self, PyObject *args)
{
    FieldList *list = (FieldList *)self;
    Bytes fields;
    if (!PyArg_ParseTuple(args, "y#", BYTES(fields)))
        return NULL;
    REQUIRE(is_selection(list, fields));
    PyObject *result;
    uint8_t *out = new_bytes(&result, fields.size / 4);
    for (Py_ssize_t i = 0; out && i < fields.size / 4; i++)
        out[i] = list->grades[((const uint32_t *)fields.data)[i]];
    return result;
}

static PyObject *py_learn(PyObject *self, PyObject *args)
{
    FieldList *list = (FieldList *)self;
    Bytes fields, targets;
    if (!PyArg_ParseTuple(args, "y#y#", BYTES(fields), BYTES(targets)))
        return NULL;
    REQUIRE(is_selection(list, fields) && is_aligned(targets) && targets.size == fields.size);
    for (Py_ssize_t i = 0; i < fields.size / 4; i++) {
        uint32_t field = ((const uint32_t *)fields.data)[i];
        list->targets[field] = ((const uint32_t *)targets.data)[i];
        list->states[field] = KNOWN;
    }
    Py_RETURN_NONE;
}

static PyObject *py_predict(PyObject *self, PyObject *args)
{
    FieldList *list = (FieldList *)self;
    Py_ssize_t first;
    Bytes label_of, grades, labels;
    if (!PyArg_ParseTuple(args, "ny#y#y#", &first, BYTES(label_of), BYTES(grades), BYTES(labels)))
        return NULL;
    REQUIRE(0 <= first && grades.size <= (int64_t)list->count - first);
    REQUIRE(is_aligned(label_of) && label_of.size == 4 * grades.size);
    REQUIRE(is_aligned(labels) && labels.size <= MOST_IMAGE);
    Fields fields = {label_of.data, list->states + first, list->targets + first,
                     memcpy(list->grades + first, grades.data, grades.size), grades.size};
    if (!predict_targets(fields, labels.data, labels.size / sizeof(Label)))
        return PyErr_NoMemory();
    Py_RETURN_NONE;
}

static Spelling spelling_of(FieldList *list, Bytes fields, bool writes)
{
    return (Spelling){.targets = list->targets, .states = list->states, .count = list->count,
                      .spelled = fields.data, .spelled_count = fields.size / 4, .writes = writes};
}

static PyObject *py_spell(PyObject *self, PyObject *args)
{
    FieldList *list = (FieldList *)self;
    Bytes fields;
    if (!PyArg_ParseTuple(args, "y#", BYTES(fields)))
        return NULL;
    REQUIRE(is_selection(list, fields));
    Spelling s = spelling_of(list, fields, true);
    size_t room = (size_t)LONGEST_NUMBER * s.spelled_count;
    uint8_t *out = malloc(STREAMS * room + 1);
    for (int i = 0; out && i < STREAMS; i++)
        s.streams[i].next = out + i * room;
    PyObject *result = out && spell_targets(&s) ? PyTuple_New(STREAMS) : PyErr_NoMemory();
    for (int i = 0; result && i < STREAMS; i++) {
        const char *start = (char *)out + i * room, *stop = (char *)s.streams[i].next;
        PyObject *stream = PyBytes_FromStringAndSize(start, stop - start);
        if (!stream || PyTuple_SetItem(result, i, stream))
            Py_CLEAR(result);
    }
    free(out);
    return result;
}

static PyObject *py_read(PyObject *self, PyObject *args)
{
    FieldList *list = (FieldList *)self;
    Bytes fields, in[STREAMS];
    if (!PyArg_ParseTuple(args, "y#(y#y#y#y#)", BYTES(fields), BYTES(in[0]), BYTES(in[1]),
                          BYTES(in[2]), BYTES(in[3])))
        return NULL;
    REQUIRE(is_selection(list, fields));
    Spelling s = spelling_of(list, fields, false);
    for (int i = 0; i < STREAMS; i++)
        s.streams[i] = stream_of(in[i].data, in[i].size);
    return spell_targets(&s) ? targets_of(list, fields) : PyErr_NoMemory();
}

static PyObject *py_select_words(PyObject *Py_UNUSED(module), PyObject *args)
{
    Bytes words, mask;
    if (!PyArg_ParseTuple(args, "y#y#", BYTES(words), BYTES(mask)))
        return NULL;
    REQUIRE(is_aligned(words) && words.size == 4 * mask.size);
    uint32_t *out = malloc(2 * words.size + 1);
    if (!out)
        return PyErr_NoMemory();
    uint32_t *starts[2] = {out, out + mask.size};
    Py_ssize_t counts[2] = {0, 0};
    for (Py_ssize_t i = 0; i < mask.size; i++) {
        int side = ((const uint8_t *)mask.data)[i] != 0;
        starts[side][counts[side]++] = ((const uint32_t *)words.data)[i];
    }
    PyObject *result = Py_BuildValue("y#y#", starts[0], 4 * counts[0], starts[1], 4 * counts[1]);
    free(out);
    return result;
}

static PyMethodDef methods[] = {
    METHOD("postpone", py_postpone), METHOD("sample", py_sample), METHOD("unknown", py_unknown),
    METHOD("targets", py_targets),   METHOD("grades", py_grades), METHOD("learn", py_learn),
    METHOD("predict", py_predict),   METHOD("spell", py_spell),   METHOD("read", py_read),
    {NULL, NULL, 0, NULL},
};
static PyType_Slot slots[] = {
    {Py_tp_new, py_new}, {Py_tp_dealloc, py_free}, {Py_tp_methods, methods}, {0, NULL}};
static PyType_Spec spec = {"vsync_cli.views._kernels.FieldList", sizeof(FieldList), 0,
                           Py_TPFLAGS_DEFAULT, slots};
static PyMethodDef functions[] = {METHOD("select_words", py_select_words), {NULL, NULL, 0, NULL}};

bool bind_field_list(PyObject *module)
{
    return add_type(module, &spec) && !PyModule_AddFunctions(module, functions);
}
