/* Binds the gauge, the ladder and the descent. _kernels.pyi describes each function. */
#include "binding.h"

/* Gauge */

typedef struct {
    PyObject_HEAD
    Gauge *gauge;
    int spans;
    bool has_short;
} GaugeObject;
#define GAUGE ((GaugeObject *)self)

static PyObject *py_gauge(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords))
{
    Word seed;
    int spans, rarity, depth, window = 0, short_rarity = 1;
    if (!PyArg_ParseTuple(args, "Kiii|ii", &seed, &spans, &rarity, &depth, &window, &short_rarity))
        return NULL;
    REQUIRE(1 <= spans && spans <= MAX_GAUGE_SPANS && 1 <= rarity && rarity <= 24);
    REQUIRE(0 <= depth && depth <= 32 && 1 <= short_rarity && short_rarity <= 24);
    REQUIRE(!window || (4 <= window && window <= UNIT));
    PyObject *self = PyType_GenericAlloc(type, 0);
    if (!self)
        return NULL;
    GAUGE->spans = spans, GAUGE->has_short = window;
    if (!(GAUGE->gauge = gauge_new(seed, spans, rarity, depth, window, short_rarity))) {
        Py_DECREF(self);
        return PyErr_NoMemory();
    }
    return self;
}

static void gauge_dealloc(PyObject *self)
{
    gauge_free(GAUGE->gauge);
    free_object(self);
}

static PyObject *py_feed(PyObject *self, PyObject *args)
{
    const uint8_t *x;
    Py_ssize_t n;
    if (!PyArg_ParseTuple(args, "y#", &x, &n))
        return NULL;
    UNLOCKED(n, gauge_feed(GAUGE->gauge, x, n));
    Py_RETURN_NONE;
}

static PyObject *py_gauge_sketch(PyObject *self, PyObject *args)
{
    int span, of_blocks, strata, width;
    uint8_t *bits;
    if (!PyArg_ParseTuple(args, "ipii", &span, &of_blocks, &strata, &width))
        return NULL;
    REQUIRE(0 <= span && span < GAUGE->spans + (GAUGE->has_short && !of_blocks));
    REQUIRE(1 <= strata && strata <= 32);
    REQUIRE(0 < width && width <= 1 << 16 && width % 8 == 0);
    PyObject *bytes = zeroed_bytes(strata * width / 8, &bits);
    int64_t distinct = 0;
    int64_t count =
        bytes ? gauge_sketch(GAUGE->gauge, span, of_blocks, strata, width, bits, &distinct) : 0;
    if (count < 0) {
        Py_DECREF(bytes);
        return PyErr_NoMemory();
    }
    return bytes ? Py_BuildValue("LNL", (Place)count, bytes, (Place)distinct) : NULL;
}

static PyObject *py_landmarks(PyObject *self, PyObject *args)
{
    int span;
    const uint64_t *pairs;
    if (!PyArg_ParseTuple(args, "i", &span))
        return NULL;
    REQUIRE(0 <= span && span < GAUGE->spans);
    size_t count = gauge_landmarks(GAUGE->gauge, span, &pairs);
    return PyBytes_FromStringAndSize((const char *)pairs, 2 * count * sizeof *pairs);
}

static PyMethodDef gauge_methods[] = {METHOD("feed", py_feed), METHOD("sketch", py_gauge_sketch),
                                      METHOD("landmarks", py_landmarks), {NULL, NULL, 0, NULL}};
static PyType_Slot gauge_slots[] = {{Py_tp_new, py_gauge},
                                    {Py_tp_dealloc, gauge_dealloc},
                                    {Py_tp_methods, gauge_methods},
                                    {0, NULL}};
static PyType_Spec gauge_spec = {"vsync_cli.codes._kernels.Gauge", sizeof(GaugeObject), 0,
                                 Py_TPFLAGS_DEFAULT, gauge_slots};

/* Ladder */

enum { MOST_CELLS = 1 << 23, MOST_BLOCKS = 1 << 21 };

static size_t cell_count(const Ladder *ladder)
{
    size_t cells = 0;
    for (int rung = 0; rung < ladder->rung_count; rung++)
        cells += ladder->rungs[rung].count;
    return cells;
}

/* Reads a shape into a zeroed ladder, and makes room for its cells. */
static PyObject *read_shape(PyObject *shape, Ladder *ladder)
{
    Word seed;
    Place size;
    const uint64_t *counts;
    const uint8_t *mixed;
    Py_ssize_t n, mixed_count;
    int highest, lowest;
    if (!PyArg_ParseTuple(shape, "KLiiy#y#", &seed, &size, &highest, &lowest, &counts, &n, &mixed,
                          &mixed_count))
        return NULL;
    REQUIRE(0 < size && placed(size) && 0 <= lowest && lowest <= highest && highest < MAX_LEVELS);
    int hashed = highest - lowest + 1;
    REQUIRE(aligned(counts, n) &&
            (n / 8 == hashed || (n / 8 == hashed + 1 && lowest <= CODED_LEVEL)));
    *ladder = (Ladder){seed, size, highest, lowest, .rung_count = n / 8};
    for (int rung = 0; rung < ladder->rung_count; rung++) {
        uint64_t blocks = (size - 1) / ((int64_t)UNIT << (highest - (rung ? rung - 1 : 0))) + 1;
        uint64_t count = counts[rung];
        REQUIRE(count <= MOST_CELLS &&
                (count == blocks || (rung && MOST_WAYS <= count && count < blocks)));
        const int bits = count < blocks && rung < mixed_count ? mixed[rung] : 0;
        REQUIRE(bits <= 64);
        ladder->rungs[rung] = (Rung){.count = count, .is_plain = count == blocks, .mixed_bits = bits};
    }
    REQUIRE(cell_count(ladder) <= MOST_CELLS && ladder->rungs[0].count <= MOST_BLOCKS);
    return ladder_init(ladder) ? shape : PyErr_NoMemory();
}

static PyObject *py_cells(PyObject *Py_UNUSED(module), PyObject *args)
{
    PyObject *tape, *shape, *cells = NULL;
    Ladder ladder = {0};
    if (!PyArg_ParseTuple(args, "O!O!", tape_type, &tape, &PyTuple_Type, &shape))
        return NULL;
    if (read_shape(shape, &ladder)) {
        ladder_fill(&ladder, &((TapeObject *)tape)->tape);
        if (!PyErr_Occurred())
            cells = PyBytes_FromStringAndSize((char *)ladder.cells, 8 * cell_count(&ladder));
    }
    ladder_free(&ladder);
    return unless_failed(&((TapeObject *)tape)->tape, cells);
}

/* Descent */

typedef struct {
    PyObject_HEAD
    PyObject *tape;
    Descent descent;
} DescentObject;
#define DESCENT (&((DescentObject *)self)->descent)

static PyObject *begin_descent(Descent *descent, const uint64_t *cells, Py_ssize_t cells_size,
                               const Guide *guides, Py_ssize_t guides_size)
{
    size_t count = descent->guide_count = guides_size / sizeof(Guide);
    REQUIRE(aligned(cells, cells_size) && (size_t)cells_size == 8 * cell_count(&descent->ladder));
    REQUIRE(aligned(guides, guides_size) && count && guides_size % sizeof(Guide) == 0);
    for (size_t i = 0; i < count; i++)
        REQUIRE(placed(guides[i].start) && placed(guides[i].left) && placed(guides[i].right));
    if (!(descent->guides = malloc(guides_size)))
        return PyErr_NoMemory();
    memcpy(descent->guides, guides, guides_size);
    memcpy(descent->ladder.cells, cells, cells_size);
    return descent_begin(descent) ? Py_None : PyErr_NoMemory();
}

static PyObject *py_descent(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords))
{
    PyObject *tape, *shape;
    const uint64_t *cells;
    const Guide *guides;
    Py_ssize_t cells_size, guides_size;
    if (!PyArg_ParseTuple(args, "O!O!y#y#", tape_type, &tape, &PyTuple_Type, &shape, &cells,
                          &cells_size, &guides, &guides_size))
        return NULL;
    PyObject *self = PyType_GenericAlloc(type, 0);
    if (!self)
        return NULL;
    ((DescentObject *)self)->tape = Py_NewRef(tape);
    DESCENT->old = &((TapeObject *)tape)->tape;
    if (!read_shape(shape, &DESCENT->ladder) ||
        !begin_descent(DESCENT, cells, cells_size, guides, guides_size))
        Py_CLEAR(self);
    return self;
}

static void descent_dealloc(PyObject *self)
{
    descent_free(DESCENT);
    Py_XDECREF(((DescentObject *)self)->tape);
    free_object(self);
}

/* How many blocks are open, once those that match are settled. */
static PyObject *matched(PyObject *self, bool has_searched)
{
    descent_match(DESCENT);
    if (has_searched)
        descent_match_zeros(DESCENT);
    if (DESCENT->old->failed || !descent_settle(DESCENT))
        return DESCENT->old->failed ? unless_failed(DESCENT->old, NULL) : PyErr_NoMemory();
    return unless_failed(DESCENT->old,
                         DESCENT->old->failed ? NULL : PyLong_FromSize_t(DESCENT->count));
}

static PyObject *py_note_used(PyObject *self, PyObject *args)
{
    Place start, stop;
    if (!PyArg_ParseTuple(args, "LL", &start, &stop))
        return NULL;
    REQUIRE(ranged(start, stop));
    return descent_note_used(DESCENT, start, stop) ? Py_NewRef(Py_None) : PyErr_NoMemory();
}

static PyObject *py_match(PyObject *self, PyObject *args)
{
    int bits;
    Place radius;
    if (!PyArg_ParseTuple(args, "iL", &bits, &radius))
        return NULL;
    REQUIRE(1 <= bits && bits <= 64 && ranged(0, radius));
    DESCENT->mask = low_bits(bits), DESCENT->radius = radius;
    return matched(self, false);
}

static PyObject *py_descent_search(PyObject *self, PyObject *args)
{
    int everywhere;
    if (!PyArg_ParseTuple(args, "p", &everywhere))
        return NULL;
    return descent_search(DESCENT, everywhere) ? matched(self, true) : PyErr_NoMemory();
}

static PyObject *py_halve(PyObject *self, PyObject *args)
{
    Place tolerated;
    if (!PyArg_ParseTuple(args, "L", &tolerated))
        return NULL;
    REQUIRE(DESCENT->level > DESCENT->ladder.lowest && DESCENT->count <= MOST_BLOCKS / 2);
    int64_t unknown = descent_halve(DESCENT, tolerated);
    if (DESCENT->old->failed)
        return unless_failed(DESCENT->old, NULL);
    return unknown < 0 ? PyErr_NoMemory() : PyLong_FromLongLong(unknown);
}

static PyObject *py_hashes(PyObject *self, PyObject *Py_UNUSED(args))
{
    uint64_t *hashes;
    PyObject *bytes = zeroed_bytes(8 * DESCENT->count, &hashes);
    for (size_t i = 0; bytes && i < DESCENT->count; i++)
        hashes[i] = DESCENT->blocks[i].is_known ? DESCENT->blocks[i].hash : DESCENT->ladder.seed | 1;
    return bytes;
}

static PyObject *py_blocks(PyObject *self, PyObject *Py_UNUSED(args))
{
    int64_t *numbers;
    PyObject *bytes = zeroed_bytes(24 * DESCENT->count, &numbers);
    for (const Block *block = DESCENT->blocks; bytes && block < DESCENT->blocks + DESCENT->count;
         block++)
        *numbers++ = block->start, *numbers++ = block->sides[0], *numbers++ = block->sides[1];
    return bytes;
}

static PyObject *py_matches(PyObject *self, PyObject *Py_UNUSED(args))
{
    Match *matches;
    size_t count = 0;
    for (size_t i = 0; i < DESCENT->match_count; i++)
        count += DESCENT->matches[i].start < DESCENT->ladder.size;
    PyObject *bytes = zeroed_bytes(count * sizeof(Match), &matches);
    for (size_t i = 0; bytes && i < DESCENT->match_count; i++)
        if (DESCENT->matches[i].start < DESCENT->ladder.size)
            *matches++ = DESCENT->matches[i];
    return bytes;
}

static PyObject *py_codes(PyObject *self, PyObject *Py_UNUSED(args))
{
    const Rung *rung = ladder_codes(&DESCENT->ladder);
    uint64_t *values;
    REQUIRE(rung && DESCENT->level == DESCENT->ladder.lowest);
    PyObject *bytes = zeroed_bytes(8 * DESCENT->count, &values);
    Entry *entries = descent_entries(DESCENT);
    bool is_made = bytes && entries && rung_peel(rung, entries, DESCENT->count);
    for (size_t i = 0; is_made && i < DESCENT->count; i++)
        values[i] = entries[i].is_known && DESCENT->blocks[i].is_known
                        ? entries[i].value & INT64_MAX
                        : UINT64_MAX;
    free(entries);
    if (bytes && !is_made) {
        Py_DECREF(bytes);
        return PyErr_NoMemory();
    }
    return bytes;
}

static PyObject *py_fits(PyObject *self, PyObject *args)
{
    const uint8_t *x;
    Py_ssize_t index, n;
    if (!PyArg_ParseTuple(args, "ny#", &index, &x, &n))
        return NULL;
    REQUIRE(0 <= index && (size_t)index < DESCENT->count);
    uint64_t difference = ladder_hash(&DESCENT->ladder, x, n) ^ DESCENT->blocks[index].hash;
    return PyBool_FromLong(!(difference & DESCENT->mask));
}

static PyMethodDef descent_methods[] = {
    METHOD("match", py_match),     METHOD("search", py_descent_search), METHOD("halve", py_halve),
    METHOD("blocks", py_blocks),   METHOD("matches", py_matches),       METHOD("codes", py_codes),
    METHOD("fits", py_fits),       METHOD("hashes", py_hashes),        METHOD("note_used", py_note_used),
    {NULL, NULL, 0, NULL},
};
static PyType_Slot descent_slots[] = {{Py_tp_new, py_descent},
                                      {Py_tp_dealloc, descent_dealloc},
                                      {Py_tp_methods, descent_methods},
                                      {0, NULL}};
static PyType_Spec descent_spec = {"vsync_cli.codes._kernels.Descent", sizeof(DescentObject), 0,
                                   Py_TPFLAGS_DEFAULT, descent_slots};

static PyMethodDef functions[] = {METHOD("cells", py_cells), {NULL, NULL, 0, NULL}};

bool add_ladder_kernels(PyObject *module)
{
    return add_type(module, &gauge_spec) && add_type(module, &descent_spec) &&
           PyModule_AddFunctions(module, functions) == 0;
}
