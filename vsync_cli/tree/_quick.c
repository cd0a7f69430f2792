/* The usual case of listing folders, of reading small files, and of many changes, each in a call.
 *
 * These hold no rules. At any error or surprise they give up, and the caller does the same work
 * step by step. Python's lock is free while they wait. _quick.pyi describes each function. */
#include "../stable_abi.h"
#include "jobs.h"
#include "scan/folders.h"

#include <string.h>

#ifndef O_NOATIME
#define O_NOATIME 0
#endif

/* Listing */

typedef struct {
    PyThreadState *thread;
    bool is_stopped; /* by the handler of a signal, which has raised */
} Caller;

static bool hear_signals(void *asker)
{
    Caller *caller = asker;
    PyEval_RestoreThread(caller->thread);
    caller->is_stopped = caller->is_stopped || PyErr_CheckSignals();
    caller->thread = PyEval_SaveThread();
    return !caller->is_stopped;
}

/* Returns the tuple for a folder, whose first `leaves` entries are not folders. */
static PyObject *describe(PyObject *path, const Entry *own, const Entry *inner, size_t leaves)
{
    const size_t width = sizeof own->row;
    PyObject *names = PyList_New(1 + leaves);
    PyObject *rows = names ? PyBytes_FromStringAndSize(NULL, (1 + leaves) * width) : NULL;
    for (size_t at = 0; rows && at <= leaves; at++) {
        const Entry *entry = at ? &inner[at - 1] : own;
        PyObject *name = PyBytes_FromString(entry->name);
        memcpy(PyBytes_AsString(rows) + at * width, entry->row, width);
        if (!name || PyList_SetItem(names, at, name))
            Py_CLEAR(rows);
    }
    PyObject *folder = rows ? Py_BuildValue("OOOi", path, names, rows, own->kind) : NULL;
    Py_XDECREF(names);
    Py_XDECREF(rows);
    return folder;
}

static bool append_folders(PyObject *folders, PyObject *path, const Tree *tree, const Entry *own)
{
    const Entry *inner = tree->entries + own->first;
    size_t at = 0;
    while (at < own->count && inner[at].kind == LEAF)
        at++;
    PyObject *folder = describe(path, own, inner, at);
    bool is_well = folder && !PyList_Append(folders, folder);
    Py_XDECREF(folder);
    for (; is_well && at < own->count; at++) {
        PyObject *below = PyBytes_FromFormat("%s/%s", PyBytes_AsString(path), inner[at].name);
        is_well = below && append_folders(folders, below, tree, &inner[at]);
        Py_XDECREF(below);
    }
    return is_well;
}

static PyObject *list_folders(PyObject *Py_UNUSED(module), PyObject *args)
{
    int parent, depth;
    const char *name;
    PyObject *path, *folders = NULL;
    Caller caller = {0};
    Tree tree = {.may_go_on = hear_signals, .asker = &caller};
    if (!PyArg_ParseTuple(args, "iySiLy", &parent, &name, &path, &depth, &tree.too_large,
                          &tree.odd_prefix))
        return NULL;
    caller.thread = PyEval_SaveThread();
    bool has_begun = read_tree(&tree, parent, name, depth);
    PyEval_RestoreThread(caller.thread);
    if (!has_begun)
        PyErr_NoMemory();
    else if (!caller.is_stopped && (folders = PyList_New(0)) &&
             !append_folders(folders, path, &tree, tree.entries))
        Py_CLEAR(folders);
    free_tree(&tree);
    return folders;
}

/* Reading */

/* Returns the bytes into which the job will read. */
static PyObject *parse_read(PyObject *fields, Job *job)
{
    Py_ssize_t length, size;
    if (!PyTuple_Check(fields))
        return PyErr_Format(PyExc_TypeError, "a file is a tuple");
    if (!PyArg_ParseTuple(fields, "(y#y)n", &job->folder, &length, &job->name, &size))
        return NULL;
    if (memchr(job->folder, 0, length)) /* outside the root */
        job->folder = NULL;
    PyObject *bytes = PyBytes_FromStringAndSize(NULL, size);
    if (bytes)
        job->verb = READ, job->data = PyBytes_AsString(bytes), job->size = size;
    return bytes;
}

static PyObject *read_files(PyObject *Py_UNUSED(module), PyObject *args)
{
    int root, spares_atimes;
    PyObject *given;
    if (!PyArg_ParseTuple(args, "iO!p", &root, &PyTuple_Type, &given, &spares_atimes))
        return NULL;
    Py_ssize_t count = PyTuple_Size(given);
    Job *jobs = PyMem_Calloc(count + 1, sizeof *jobs + 1);
    PyObject *reads = jobs ? PyList_New(count) : PyErr_NoMemory();
    for (Py_ssize_t at = 0; reads && at < count; at++) {
        PyObject *bytes = parse_read(PyTuple_GetItem(given, at), &jobs[at]);
        jobs[at].detail = spares_atimes ? O_NOATIME : 0;
        if (!bytes || PyList_SetItem(reads, at, bytes))
            Py_CLEAR(reads);
    }
    uint8_t *done = reads ? (uint8_t *)(jobs + count) : NULL;
    if (reads) {
        Py_BEGIN_ALLOW_THREADS
        carry_out(root, jobs, count, 1, done);
        Py_END_ALLOW_THREADS
    }
    for (Py_ssize_t at = 0; reads && at < count; at++) {
        PyObject *bytes = PyList_GetItem(reads, at);
        PyObject *read = done[at] ? Py_BuildValue("OLL", bytes, jobs[at].time, jobs[at].ctime)
                                  : Py_NewRef(Py_None);
        if (!read || PyList_SetItem(reads, at, read))
            Py_CLEAR(reads);
    }
    PyMem_Free(jobs);
    return reads;
}

/* Changing */

static bool parse_job(PyObject *fields, Job *job)
{
    Py_ssize_t length, name_length, size;
    PyObject *time;
    if (!PyTuple_Check(fields))
        return PyErr_SetString(PyExc_TypeError, "a job is a tuple"), false;
    if (!PyArg_ParseTuple(fields, "iy#y#yy#KiLLO", &job->verb, &job->folder, &length, &job->name,
                          &name_length, &job->new_name, &job->data, &size, &job->detail,
                          &job->mode, &job->user, &job->group, &time))
        return false;
    if (job->verb == READ)
        return PyErr_SetString(PyExc_ValueError, "only read_files reads"), false;
    if (memchr(job->folder, 0, length) || memchr(job->name, 0, name_length)) /* outside the root */
        job->folder = NULL;
    job->size = size, job->has_time = time != Py_None;
    job->time = job->has_time ? PyLong_AsLongLong(time) : 0;
    return !PyErr_Occurred();
}

static PyObject *do_jobs(PyObject *Py_UNUSED(module), PyObject *args)
{
    int root, threads;
    PyObject *given;
    Py_buffer done;
    if (!PyArg_ParseTuple(args, "iO!iw*", &root, &PyTuple_Type, &given, &threads, &done))
        return NULL;
    Py_ssize_t count = PyTuple_Size(given), parsed = 0;
    Job *jobs = PyMem_Calloc(count + 1, sizeof *jobs);
    if (!jobs)
        PyErr_NoMemory();
    else if (done.len != count || threads < 1 || threads > MOST_THREADS)
        PyErr_SetString(PyExc_ValueError, "the threads or the marks do not fit the jobs");
    else
        while (parsed < count && parse_job(PyTuple_GetItem(given, parsed), &jobs[parsed]))
            parsed++;
    if (!PyErr_Occurred()) {
        Py_BEGIN_ALLOW_THREADS
        carry_out(root, jobs, count, threads, done.buf);
        Py_END_ALLOW_THREADS
    }
    PyMem_Free(jobs);
    PyBuffer_Release(&done);
    return PyErr_Occurred() ? NULL : Py_NewRef(Py_None);
}

static PyObject *begin_flush(PyObject *Py_UNUSED(module), PyObject *args)
{
    int file;
    long long start, stop;
    if (!PyArg_ParseTuple(args, "iLL", &file, &start, &stop))
        return NULL;
#ifdef SYNC_FILE_RANGE_WRITE
    Py_BEGIN_ALLOW_THREADS
    sync_file_range(file, start, stop - start, SYNC_FILE_RANGE_WRITE);
    Py_END_ALLOW_THREADS
#endif
    Py_RETURN_NONE;
}

static PyMethodDef functions[] = {{"list_folders", list_folders, METH_VARARGS, NULL},
                                  {"read_files", read_files, METH_VARARGS, NULL},
                                  {"do_jobs", do_jobs, METH_VARARGS, NULL},
                                  {"begin_flush", begin_flush, METH_VARARGS, NULL},
                                  {0}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "vsync_cli.tree._quick",
                                 .m_size = -1, .m_methods = functions};

PyMODINIT_FUNC PyInit__quick(void)
{
    return PyModule_Create(&definition);
}
