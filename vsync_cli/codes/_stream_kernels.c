/* Binds the fold and the interleaved codewords. _kernels.pyi describes each function. */
#include "binding.h"

enum { MOST_SYNDROMES = 1 << 23, MOST_STRATA = 32, MOST_WIDTH = 1 << 12 };

static bool holds_ints(const void *data, Py_ssize_t n) { return ((uintptr_t)data | n) % 4 == 0; }

/* Fold */

typedef struct {
    PyObject_HEAD
    Fold fold;
} FoldObject;
#define FOLD (&((FoldObject *)self)->fold)

static PyObject *py_fold(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords))
{
    Word seed;
    int order;
    if (!PyArg_ParseTuple(args, "Ki", &seed, &order))
        return NULL;
    REQUIRE(0 <= order && order <= MAX_FOLD_ORDER);
    PyObject *self = PyType_GenericAlloc(type, 0);
    if (!self)
        return NULL;
    *FOLD = (Fold){seed, calloc((size_t)1 << order, sizeof(uint32_t)), .count = (size_t)1 << order};
    if (FOLD->sums)
        return self;
    Py_DECREF(self);
    return PyErr_NoMemory();
}

static void fold_dealloc(PyObject *self)
{
    free(FOLD->sums);
    free_object(self);
}

static PyObject *py_fold_feed(PyObject *self, PyObject *args)
{
    const uint8_t *x;
    Py_ssize_t n;
    if (!PyArg_ParseTuple(args, "y#", &x, &n))
        return NULL;
    fold_feed(FOLD, x, n);
    Py_RETURN_NONE;
}

static PyObject *py_fold_parities(PyObject *self, PyObject *args)
{
    const uint32_t *draws;
    uint8_t *bits;
    Py_ssize_t n, width;
    if (!PyArg_ParseTuple(args, "y#n", &draws, &n, &width))
        return NULL;
    REQUIRE(holds_ints(draws, n) && n / 4 <= MOST_STRATA && 0 <= width && width <= MOST_WIDTH);
    for (Py_ssize_t stratum = 0; stratum < n / 4; stratum++)
        REQUIRE(draws[stratum] <= 1 << MAX_FOLD_ORDER);
    PyObject *bytes = zeroed_bytes((n / 4 * width + 7) / 8, &bits);
    if (bytes)
        fold_parities(FOLD, draws, n / 4, width, bits);
    return bytes;
}

static PyMethodDef fold_methods[] = {
    METHOD("feed", py_fold_feed), METHOD("parities", py_fold_parities), {NULL, NULL, 0, NULL}};
static PyType_Slot fold_slots[] = {{Py_tp_new, py_fold},
                                   {Py_tp_dealloc, fold_dealloc},
                                   {Py_tp_methods, fold_methods},
                                   {0, NULL}};
static PyType_Spec fold_spec = {"vsync_cli.codes._kernels.Fold", sizeof(FoldObject), 0,
                                Py_TPFLAGS_DEFAULT, fold_slots};

/* Codewords */

typedef struct {
    PyObject_HEAD
    Codewords *words;
    Py_ssize_t syndromes; /* of all that are chosen */
} CodewordsObject;
#define CODEWORDS ((CodewordsObject *)self)

static PyObject *py_codewords(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords))
{
    Word seed;
    const uint32_t *chosen;
    Py_ssize_t n;
    int count, first, stop;
    if (!PyArg_ParseTuple(args, "Kiy#ii", &seed, &count, &chosen, &n, &first, &stop))
        return NULL;
    REQUIRE(count <= MAX_CODEWORDS && holds_ints(chosen, n) && 0 < n / 4 && n / 4 <= count);
    REQUIRE(0 <= first && first < stop && stop <= MAX_SYNDROMES);
    REQUIRE(n / 4 * (stop - first) <= MOST_SYNDROMES);
    for (Py_ssize_t lane = 0; lane < n / 4; lane++)
        REQUIRE(chosen[lane] < (uint32_t)count);
    PyObject *self = PyType_GenericAlloc(type, 0);
    if (!self)
        return NULL;
    CODEWORDS->syndromes = n / 4 * (stop - first);
    if ((CODEWORDS->words = codewords_new(seed, count, chosen, n / 4, first, stop)))
        return self;
    Py_DECREF(self);
    return PyErr_NoMemory();
}

static void codewords_dealloc(PyObject *self)
{
    codewords_free(CODEWORDS->words);
    free_object(self);
}

static PyObject *py_codewords_feed(PyObject *self, PyObject *args)
{
    const uint8_t *x;
    Py_ssize_t n;
    if (!PyArg_ParseTuple(args, "y#", &x, &n))
        return NULL;
    UNLOCKED(n, codewords_feed(CODEWORDS->words, x, n));
    Py_RETURN_NONE;
}

static PyObject *py_codewords_syndromes(PyObject *self, PyObject *Py_UNUSED(args))
{
    uint8_t *out;
    PyObject *bytes = zeroed_bytes(2 * CODEWORDS->syndromes, &out);
    if (bytes)
        codewords_syndromes(CODEWORDS->words, out);
    return bytes;
}

static PyMethodDef codewords_methods[] = {METHOD("feed", py_codewords_feed),
                                          METHOD("syndromes", py_codewords_syndromes),
                                          {NULL, NULL, 0, NULL}};
static PyType_Slot codewords_slots[] = {{Py_tp_new, py_codewords},
                                        {Py_tp_dealloc, codewords_dealloc},
                                        {Py_tp_methods, codewords_methods},
                                        {0, NULL}};
static PyType_Spec codewords_spec = {"vsync_cli.codes._kernels.Codewords", sizeof(CodewordsObject),
                                     0, Py_TPFLAGS_DEFAULT, codewords_slots};

static PyObject *py_turns(PyObject *Py_UNUSED(module), PyObject *args)
{
    Word seed;
    int count, rows;
    uint32_t *turns;
    if (!PyArg_ParseTuple(args, "Kii", &seed, &count, &rows))
        return NULL;
    REQUIRE(0 < count && count <= MAX_CODEWORDS && 0 <= rows && rows <= MAX_WORDS);
    PyObject *bytes = zeroed_bytes(rows * sizeof *turns, &turns);
    uint64_t state = seed;
    for (int row = 0; bytes && row < rows; row++)
        turns[row] = next_turn(&state, count);
    return bytes;
}

static PyMethodDef functions[] = {METHOD("turns", py_turns), {NULL, NULL, 0, NULL}};

bool add_stream_kernels(PyObject *module)
{
    return add_type(module, &fold_spec) && add_type(module, &codewords_spec) &&
           PyModule_AddFunctions(module, functions) == 0;
}
