/* Binds kernels.h to Python, and holds every call to the kernels' preconditions.
 * _kernels.pyi describes each function. */
#include "binding.h"

PyTypeObject *tape_type;

/* Tape */

#define TAPE (&((TapeObject *)self)->tape)

static PyObject *read_from_python(PyObject *read, Place start, Place stop)
{
    PyObject *bytes = PyObject_CallFunction(read, "LL", start, stop);
    if (bytes && PyBytes_Size(bytes) != stop - start) {
        Py_CLEAR(bytes);
        if (!PyErr_Occurred())
            PyErr_SetString(PyExc_ValueError, "a read gave the wrong number of symbols");
    }
    return bytes;
}

static bool fill_from_python(void *read, int64_t start, int64_t stop, uint8_t *into)
{
    PyObject *bytes = read_from_python(read, start, stop);
    if (!bytes)
        return false;
    memcpy(into, PyBytes_AsString(bytes), stop - start);
    Py_DECREF(bytes);
    return true;
}

static PyObject *tape_new(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords))
{
    PyObject *read;
    Place size, page_size, fill = 0, cache = 1 << 20;
    Word seed, key = 0;
    if (!PyArg_ParseTuple(args, "OLKL|LKL", &read, &size, &seed, &page_size, &fill, &key, &cache))
        return NULL;
    REQUIRE(ranged(0, size) && 0 < page_size && page_size <= 1 << 24 && fill <= 1 << 24);
    REQUIRE(0 <= cache && cache <= 1 << 30);
    PyObject *self = PyType_GenericAlloc(type, 0);
    if (self &&
        !tape_init(TAPE, size, seed, page_size, fill, cache, fill_from_python, Py_NewRef(read))) {
        Py_DECREF(self);
        return PyErr_NoMemory();
    }
    if (self && key)
        TAPE->field.key = key;
    return self;
}

static void tape_dealloc(PyObject *self)
{
    Py_XDECREF((PyObject *)TAPE->source);
    Py_XDECREF(((TapeObject *)self)->lent);
    tape_free(TAPE);
    free_object(self);
}

static PyObject *py_read(PyObject *self, PyObject *args)
{
    Place start, stop;
    if (!PyArg_ParseTuple(args, "LL", &start, &stop))
        return NULL;
    REQUIRE(ranged(start, stop) && stop - start <= LONGEST);
    PyObject *bytes = PyBytes_FromStringAndSize(NULL, stop - start);
    if (bytes)
        tape_read(TAPE, start, stop, (uint8_t *)PyBytes_AsString(bytes));
    return unless_failed(TAPE, bytes);
}

static PyObject *py_peek(PyObject *self, PyObject *args)
{
    Place start, stop;
    if (!PyArg_ParseTuple(args, "LL", &start, &stop))
        return NULL;
    REQUIRE(0 <= start && start <= stop && stop <= TAPE->size && stop - start <= LONGEST);
    if (start < stop && !tape_has(TAPE, start))
        return read_from_python(TAPE->source, start, stop);
    return py_read(self, args);
}

static PyObject *py_check(PyObject *self, PyObject *args)
{
    Place start, stop, offset;
    if (!PyArg_ParseTuple(args, "LLL", &start, &stop, &offset))
        return NULL;
    REQUIRE(start >= 0 && ranged(start, stop) && placed(offset));
    Word check = tape_check(TAPE, start + offset, stop + offset, start);
    return unless_failed(TAPE, PyLong_FromUnsignedLongLong(check));
}

static PyObject *py_check_of(PyObject *self, PyObject *args)
{
    const uint8_t *x;
    Py_ssize_t n;
    Place at;
    if (!PyArg_ParseTuple(args, "y#L", &x, &n, &at))
        return NULL;
    REQUIRE(at >= 0);
    return PyLong_FromUnsignedLongLong(field_check(&TAPE->field, field_sum(&TAPE->field, x, n), at));
}

static PyObject *py_checks(PyObject *self, PyObject *args)
{
    Place start, stop, step;
    uint64_t *checks;
    if (!PyArg_ParseTuple(args, "LLL", &start, &stop, &step))
        return NULL;
    REQUIRE(start >= 0 && ranged(start, stop) && ranged(1, step) && (stop - start) / step < LONGEST);
    PyObject *bytes = zeroed_bytes(8 * ((stop - start + step - 1) / step), &checks);
    if (bytes)
        tape_expect_parts(TAPE, start, stop, step);
    for (; bytes && start < stop; start += step)
        *checks++ = tape_check(TAPE, start, least(start + step, stop), start);
    return unless_failed(TAPE, bytes);
}

static void sum_grains(const Field *field, const uint8_t *x, Place n, Place grain, uint64_t *sums)
{
    for (Place at = 0; at + grain <= n; at += grain)
        *sums++ = field_sum(field, x + at, grain);
}

static PyObject *py_grain_sums(PyObject *self, PyObject *args)
{
    Py_buffer x;
    Place grain;
    uint64_t *sums;
    if (!PyArg_ParseTuple(args, "y*L", &x, &grain))
        return NULL;
    PyObject *bytes = ranged(1, grain) ? zeroed_bytes(8 * (x.len / grain), &sums) : NULL;
    if (bytes)
        UNLOCKED(x.len, sum_grains(&TAPE->field, x.buf, x.len, grain, sums));
    PyBuffer_Release(&x);
    REQUIRE(ranged(1, grain));
    return bytes;
}

static PyObject *py_index(PyObject *self, PyObject *args)
{
    Place start, grain;
    PyObject *bytes, **lent = &((TapeObject *)self)->lent;
    if (!PyArg_ParseTuple(args, "LLS", &start, &grain, &bytes))
        return NULL;
    const void *sums = PyBytes_AsString(bytes);
    Place n = PyBytes_Size(bytes);
    Place taken = TAPE->index_count ? TAPE->indexes[TAPE->index_count - 1].stop : 0;
    REQUIRE(n && aligned(sums, n) && ranged(1, grain) && ranged(taken, start));
    REQUIRE(n / 8 <= (TAPE->size - start) / grain);
    if (!(*lent || (*lent = PyList_New(0))) || PyList_Append(*lent, bytes) < 0)
        return NULL;
    if (!tape_add_index(TAPE, (Index){start, start + n / 8 * grain, grain, sums}))
        return PyErr_NoMemory();
    Py_RETURN_NONE;
}

static int to_form(PyObject *tuple, void *result)
{
    AnchorForm *form = result;
    Word multiplier;
    if (!PyTuple_Check(tuple)) {
        PyErr_SetString(PyExc_TypeError, "an anchor's form is a tuple");
        return 0;
    }
    if (!PyArg_ParseTuple(tuple, "Kiii", &multiplier, &form->span, &form->shift, &form->bits))
        return 0;
    form->multiplier = multiplier;
    if (form->span >= 1 && form->span <= MAX_SPAN && form->bits >= 1 && form->shift >= 0 &&
        form->shift <= 64 - form->bits)
        return 1;
    PyErr_SetString(PyExc_ValueError, "an anchor's form is out of range");
    return 0;
}

static PyObject *py_anchors(PyObject *self, PyObject *args)
{
    AnchorForm form;
    Place start, stop, step, stride = 1, tries = 1;
    uint64_t *anchors;
    if (!PyArg_ParseTuple(args, "O&LLL|LL", to_form, &form, &start, &stop, &step, &stride, &tries))
        return NULL;
    REQUIRE(ranged(start, stop) && ranged(1, step) && (stop - start) / step < LONGEST);
    REQUIRE(1 <= tries && tries <= 256 && ranged(1, stride) && stride < FAR / tries);
    PyObject *bytes = zeroed_bytes(8 * ((stop - start + step - 1) / step), &anchors);
    for (; bytes && start < stop; start += step) {
        uint64_t strides = anchor_seek(TAPE, form, start, stride, tries);
        *anchors++ = anchor_at(TAPE, form, start + (Place)strides * stride) * tries + strides;
    }
    return unless_failed(TAPE, bytes);
}

static PyObject *py_nearest(PyObject *self, PyObject *args)
{
    AnchorForm form;
    Word anchor;
    Place near, radius;
    if (!PyArg_ParseTuple(args, "O&KLL", to_form, &form, &anchor, &near, &radius))
        return NULL;
    REQUIRE(placed(near) && ranged(0, radius));
    Place found = anchor_nearest(TAPE, form, anchor, near, radius);
    return unless_failed(TAPE, found == NOWHERE ? Py_NewRef(Py_None) : PyLong_FromLongLong(found));
}

static PyObject *py_search(PyObject *self, PyObject *args)
{
    AnchorForm form;
    const uint64_t *anchors;
    const int64_t *near;
    int64_t *found;
    Py_ssize_t n, near_n;
    Place window = 1, period = 1;
    if (!PyArg_ParseTuple(args, "O&y#y#|LL", to_form, &form, &anchors, &n, &near, &near_n, &window,
                          &period))
        return NULL;
    REQUIRE(ranged(1, window) && ranged(window, period));
    REQUIRE(aligned(anchors, n) && aligned(near, near_n) && n == near_n && n <= LONGEST);
    for (Py_ssize_t i = 0; i < n / 8; i++)
        REQUIRE(placed(near[i]));
    PyObject *bytes = zeroed_bytes(n, &found);
    if (bytes && !anchor_search(TAPE, form, n / 8, anchors, near, found, window, period)) {
        Py_DECREF(bytes);
        return PyErr_NoMemory();
    }
    return unless_failed(TAPE, bytes);
}

static bool can_sweep(const Sweep *s, Py_buffer *checks, Py_buffer *anchors, Py_ssize_t found_n)
{
    bool valid = aligned(checks->buf, checks->len) || !checks->len;
    valid &= (aligned(anchors->buf, anchors->len) || !anchors->len) && s->anchored <= s->parts;
    valid &= (!checks->len || checks->len / 8 == s->parts) && s->bits >= 0;
    valid &= !found_n || (found_n == anchors->len && aligned(s->found, found_n));
    for (Py_ssize_t i = 0; valid && i < found_n / 8; i++)
        valid = s->found[i] == NOWHERE || placed(s->found[i]);
    return valid && 0 <= s->radius && s->radius < FAR / (s->parts + 1);
}

static PyObject *swept(const Sweep *s)
{
    PyObject *marks = PyList_New(s->mark_count), *lost = PyList_New(s->lost_count);
    for (int64_t i = 0; marks && i < s->mark_count && !PyErr_Occurred(); i++) {
        Mark m = s->marks[i];
        PyList_SetItem(marks, i, Py_BuildValue("LLi", (Place)m.part, (Place)m.offset, m.state));
    }
    for (int64_t i = 0; lost && i < s->lost_count && !PyErr_Occurred(); i++)
        PyList_SetItem(lost, i, Py_BuildValue("KL", (Word)s->lost[i].anchor, (Place)s->lost[i].near));
    PyObject *result = PyErr_Occurred() ? NULL
                                        : Py_BuildValue("OOLLL", marks, lost, (Place)s->bridged,
                                                        (Place)s->misses,
                                                        (Place)align_drift(s));
    Py_XDECREF(marks);
    Py_XDECREF(lost);
    return result;
}

static PyObject *py_sweep(PyObject *self, PyObject *args)
{
    Sweep s = {.tape = TAPE};
    Place start, stop, step, stride, left, right, radius;
    Py_buffer checks, anchors;
    Py_ssize_t found_n;
    if (!PyArg_ParseTuple(args, "(LLLi)y*O&(iL)y*y#(LiLi)L", &start, &stop, &step, &s.bits, &checks,
                          to_form, &s.form, &s.seek_bits, &stride, &anchors, &s.found, &found_n,
                          &left, &s.left.state, &right, &s.right.state, &radius))
        return NULL;
    s.start = start, s.stop = stop, s.step = step, s.stride = stride, s.radius = radius;
    s.left.offset = left, s.right.offset = right;
    s.checks = checks.len ? checks.buf : NULL, s.found = found_n ? s.found : NULL;
    s.anchors = anchors.buf, s.anchored = anchors.len / 8;
    bool valid = start >= 0 && ranged(start, stop) && ranged(1, step) && placed(left) &&
                 placed(right) && 0 <= s.seek_bits && s.seek_bits <= 8 && ranged(1, stride) &&
                 stride < FAR >> s.seek_bits && (s.parts = (stop - start + step - 1) / step) &&
                 s.parts < LONGEST && can_sweep(&s, &checks, &anchors, found_n);
    PyObject *result = NULL;
    if (valid && (s.marks = malloc(s.parts * sizeof(Mark))) &&
        (s.lost = malloc(s.parts * sizeof(Lost)))) {
        align_sweep(&s);
        result = unless_failed(TAPE, TAPE->failed ? NULL : swept(&s));
    } else if (valid) {
        PyErr_NoMemory();
    }
    free(s.marks);
    free(s.lost);
    PyBuffer_Release(&checks);
    PyBuffer_Release(&anchors);
    REQUIRE(valid);
    return result;
}

static PyObject *py_slide(PyObject *self, PyObject *args)
{
    const uint8_t *left, *right, *parities;
    uint8_t *hole;
    Py_ssize_t n, right_n, width;
    Place at, place;
    Word check;
    int bits;
    if (!PyArg_ParseTuple(args, "y#y#y#LKi", &left, &n, &right, &right_n, &parities, &width, &at,
                          &check, &bits))
        return NULL;
    REQUIRE(n == right_n && width <= n && at >= 0 && bits >= 0);
    PyObject *columns = zeroed_bytes(width, &hole);
    if (!columns)
        return NULL;
    memcpy(hole, parities, width);
    UNLOCKED(n, place = splice_slide(&TAPE->field, left, right, n, hole, width, at, check, bits));
    return Py_BuildValue("LN", place, columns);
}

static PyMethodDef tape_methods[] = {
    METHOD("read", py_read),       METHOD("check", py_check),     METHOD("check_of", py_check_of),
    METHOD("checks", py_checks),   METHOD("sweep", py_sweep),     METHOD("anchors", py_anchors),
    METHOD("nearest", py_nearest), METHOD("search", py_search),   METHOD("slide", py_slide),
    METHOD("peek", py_peek),       METHOD("index", py_index),     METHOD("grain_sums", py_grain_sums),
    {NULL, NULL, 0, NULL},
};
static PyType_Slot tape_slots[] = {
    {Py_tp_new, tape_new}, {Py_tp_dealloc, tape_dealloc}, {Py_tp_methods, tape_methods}, {0, NULL}};
static PyType_Spec tape_spec = {"vsync_cli.codes._kernels.Tape", sizeof(TapeObject), 0,
                                Py_TPFLAGS_DEFAULT, tape_slots};

/* Coder */

typedef struct {
    PyObject_HEAD
    Coder *coder;
    bool reading;
} CoderObject;
#define CODER (((CoderObject *)self)->coder)
#define READING (((CoderObject *)self)->reading)

static PyObject *py_coder(PyTypeObject *type, PyObject *Py_UNUSED(args), PyObject *Py_UNUSED(named))
{
    PyObject *self = PyType_GenericAlloc(type, 0);
    if (self && !((CODER = coder_new()) && coder_begin(CODER, NULL, 0))) {
        Py_DECREF(self);
        return PyErr_NoMemory();
    }
    return self;
}

static void coder_dealloc(PyObject *self)
{
    coder_free(CODER);
    free_object(self);
}

static PyObject *py_begin(PyObject *self, PyObject *args)
{
    const uint8_t *message = NULL;
    Py_ssize_t n = 0;
    if (!PyArg_ParseTuple(args, "|y#", &message, &n))
        return NULL;
    if (!coder_begin(CODER, message, n))
        return PyErr_NoMemory();
    READING = message != NULL;
    Py_RETURN_NONE;
}

static PyObject *py_number(PyObject *self, PyObject *args)
{
    unsigned model, context;
    Place value, ceiling = 0;
    if (!PyArg_ParseTuple(args, "IIL|L", &model, &context, &value, &ceiling))
        return NULL;
    REQUIRE(0 <= value && value < 1ll << 62 && ranged(0, ceiling) && (!ceiling || value <= ceiling));
    return PyLong_FromUnsignedLongLong(coder_number(CODER, model, context, value, ceiling));
}

static PyObject *py_flags(PyObject *self, PyObject *args)
{
    unsigned context;
    Py_ssize_t count;
    PyObject *given, *raised = NULL;
    if (!PyArg_ParseTuple(args, "InO!", &context, &count, &PyList_Type, &given))
        return NULL;
    REQUIRE(0 <= count && count <= LONGEST);
    uint8_t *flags = calloc(count + 1, 1);
    if (!flags)
        return PyErr_NoMemory();
    for (Py_ssize_t i = 0; i < PyList_Size(given) && !PyErr_Occurred(); i++) {
        Py_ssize_t index = PyLong_AsSsize_t(PyList_GetItem(given, i));
        if (0 <= index && index < count)
            flags[index] = 1;
        else if (!PyErr_Occurred())
            PyErr_SetString(PyExc_ValueError, "a flag is out of range");
    }
    if (!PyErr_Occurred()) {
        coder_flags(CODER, context, flags, count);
        raised = PyList_New(0);
    }
    for (Py_ssize_t i = 0; raised && i < count; i++)
        if (flags[i]) {
            PyObject *index = PyLong_FromSsize_t(i);
            if (!index || PyList_Append(raised, index) < 0)
                Py_CLEAR(raised);
            Py_XDECREF(index);
        }
    free(flags);
    return raised;
}

static PyObject *py_end(PyObject *self, PyObject *Py_UNUSED(args))
{
    size_t bits;
    const uint8_t *message = coder_end(CODER, &bits);
    if (!message)
        return PyErr_NoMemory();
    return Py_BuildValue("y#n", message, (Py_ssize_t)(READING ? 0 : (bits + 7) / 8),
                         (Py_ssize_t)bits);
}

static PyMethodDef coder_methods[] = {
    METHOD("begin", py_begin), METHOD("number", py_number), METHOD("flags", py_flags),
    METHOD("end", py_end),     {NULL, NULL, 0, NULL},
};
static PyType_Slot coder_slots[] = {{Py_tp_new, py_coder},
                                    {Py_tp_dealloc, coder_dealloc},
                                    {Py_tp_methods, coder_methods},
                                    {0, NULL}};
static PyType_Spec coder_spec = {"vsync_cli.codes._kernels.Coder", sizeof(CoderObject), 0,
                                 Py_TPFLAGS_DEFAULT, coder_slots};

/* Functions */

static PyObject *py_sums(PyObject *Py_UNUSED(module), PyObject *args)
{
    const uint8_t *x;
    Py_ssize_t n;
    uint64_t plain, weighted;
    if (!PyArg_ParseTuple(args, "y#", &x, &n))
        return NULL;
    REQUIRE(n <= LONGEST);
    UNLOCKED(n, vt_sums(x, n, &plain, &weighted));
    return Py_BuildValue("KK", (Word)plain, (Word)weighted);
}

static PyObject *py_changes(PyObject *Py_UNUSED(module), PyObject *args)
{
    const uint8_t *x;
    Py_ssize_t n;
    return PyArg_ParseTuple(args, "y#", &x, &n) ? PyLong_FromSize_t(anchor_changes(x, n)) : NULL;
}

static PyObject *py_ascents(PyObject *Py_UNUSED(module), PyObject *args)
{
    const uint8_t *x;
    uint8_t *ascents;
    Py_ssize_t n;
    if (!PyArg_ParseTuple(args, "y#", &x, &n))
        return NULL;
    PyObject *bytes = zeroed_bytes(n ? n - 1 : 0, &ascents);
    if (bytes)
        UNLOCKED(n, vt_ascents(x, n, ascents));
    return bytes;
}

static PyObject *py_passing(PyObject *Py_UNUSED(module), PyObject *args)
{
    const uint8_t *x;
    Py_ssize_t n;
    int bit;
    Place count, length;
    if (!PyArg_ParseTuple(args, "y#pL", &x, &n, &bit, &count))
        return NULL;
    REQUIRE(count >= 0);
    UNLOCKED(n, length = vt_pass(x, n, bit, count));
    return PyLong_FromLongLong(length);
}

static PyObject *py_parities(PyObject *Py_UNUSED(module), PyObject *args)
{
    const uint8_t *x;
    uint8_t *parities;
    Py_ssize_t n, width;
    if (!PyArg_ParseTuple(args, "y#n", &x, &n, &width))
        return NULL;
    REQUIRE(0 <= width && width <= LONGEST);
    PyObject *bytes = zeroed_bytes(width, &parities);
    if (bytes)
        UNLOCKED(n, splice_parities(x, n, width, parities));
    return bytes;
}

static PyObject *py_syndromes(PyObject *Py_UNUSED(module), PyObject *args)
{
    const uint8_t *x;
    Py_ssize_t n;
    int first, stop;
    uint16_t out[MAX_SYNDROMES];
    bool done;
    if (!PyArg_ParseTuple(args, "y#ii", &x, &n, &first, &stop))
        return NULL;
    REQUIRE(n <= 2 * MAX_WORDS && 0 <= first && first <= stop && stop <= MAX_SYNDROMES);
    UNLOCKED(n * (stop - first), done = rs_syndromes(x, n, first, stop - first, out));
    return done ? PyBytes_FromStringAndSize((char *)out, 2 * (stop - first)) : PyErr_NoMemory();
}

static PyObject *py_errors(PyObject *Py_UNUSED(module), PyObject *args)
{
    const uint8_t *given;
    Py_ssize_t n, words;
    uint16_t syndromes[MAX_SYNDROMES], places[MAX_SYNDROMES / 2], values[MAX_SYNDROMES / 2];
    int count;
    if (!PyArg_ParseTuple(args, "y#n", &given, &n, &words))
        return NULL;
    REQUIRE(n % 2 == 0 && n <= 2 * MAX_SYNDROMES && 0 <= words && words <= MAX_WORDS);
    memcpy(syndromes, given, n);
    UNLOCKED(n * words, count = rs_errors(syndromes, (int)n / 2, words, places, values));
    if (count < 0)
        return count == -1 ? Py_NewRef(Py_None) : PyErr_NoMemory();
    return Py_BuildValue("y#y#", places, (Py_ssize_t)2 * count, values, (Py_ssize_t)2 * count);
}

static PyObject *py_sketch(PyObject *Py_UNUSED(module), PyObject *args)
{
    const uint8_t *x;
    Py_ssize_t n;
    Word seed;
    int bits, samples;
    if (!PyArg_ParseTuple(args, "y#Kii", &x, &n, &seed, &bits, &samples))
        return NULL;
    REQUIRE(n > 0 && bits <= 64 && samples <= 1 << 16);
    return PyLong_FromUnsignedLongLong(hamming_sketch(x, n, seed, bits, samples));
}

/* How many bytes fields of these widths fill, or -1 when one is too wide. */
static Py_ssize_t packed_size(const uint8_t *widths, Py_ssize_t count)
{
    Py_ssize_t bits = 0;
    for (Py_ssize_t i = 0; i < count; bits += widths[i++])
        if (widths[i] > 64)
            return -1;
    return (bits + 7) / 8;
}

static PyObject *py_pack(PyObject *Py_UNUSED(module), PyObject *args)
{
    const uint64_t *values;
    const uint8_t *widths;
    uint8_t *packed;
    Py_ssize_t n, count;
    if (!PyArg_ParseTuple(args, "y#y#", &values, &n, &widths, &count))
        return NULL;
    Py_ssize_t size = packed_size(widths, count);
    REQUIRE(aligned(values, n) && n / 8 == count && size >= 0);
    PyObject *bytes = zeroed_bytes(size, &packed);
    if (bytes)
        pack_fields(values, widths, count, packed);
    return bytes;
}

static PyObject *py_unpack(PyObject *Py_UNUSED(module), PyObject *args)
{
    const uint8_t *packed, *widths;
    uint64_t *values;
    Py_ssize_t n, count;
    if (!PyArg_ParseTuple(args, "y#y#", &packed, &n, &widths, &count))
        return NULL;
    REQUIRE(n == packed_size(widths, count));
    PyObject *bytes = zeroed_bytes(8 * count, &values);
    if (bytes)
        unpack_fields(packed, widths, count, values);
    return bytes;
}

static PyObject *py_vectorize(PyObject *Py_UNUSED(module), PyObject *args)
{
    int vector, carryless = true;
    if (!PyArg_ParseTuple(args, "p|p", &vector, &carryless))
        return NULL;
    choose_paths(vector, carryless);
    return Py_BuildValue("NN", PyBool_FromLong(use_vector), PyBool_FromLong(use_carryless));
}

static PyMethodDef functions[] = {
    METHOD("sums", py_sums),           METHOD("ascents", py_ascents),
    METHOD("passing", py_passing),     METHOD("parities", py_parities),
    METHOD("syndromes", py_syndromes), METHOD("errors", py_errors),
    METHOD("sketch", py_sketch),       METHOD("pack", py_pack),
    METHOD("unpack", py_unpack),       METHOD("vectorize", py_vectorize),
    METHOD("changes", py_changes),     {NULL, NULL, 0, NULL},
};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "vsync_cli.codes._kernels",
                                 .m_size = -1, .m_methods = functions};

PyMODINIT_FUNC PyInit__kernels(void)
{
    choose_paths(true, true);
    rs_init();
    PyObject *module = PyModule_Create(&definition);
    if (module && !((tape_type = add_type(module, &tape_spec)) && add_type(module, &coder_spec) &&
                    add_ladder_kernels(module) && add_stream_kernels(module) &&
                    add_tree_kernels(module)))
        Py_CLEAR(module);
    return module;
}
