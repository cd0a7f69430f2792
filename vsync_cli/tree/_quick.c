/* The usual case of listing a folder, of reading a small file, and of many changes, each in a call.
 *
 * These hold no rules. At any error or surprise they give up, and the caller does the same work
 * step by step. Python's lock is free while they wait. _quick.pyi describes each function. */
#include "../stable_abi.h"
#include "write/jobs.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#ifndef O_NOATIME
#define O_NOATIME 0
#endif

/* Whether a time's nanoseconds fit in 64 bits. */
static bool is_usual(struct timespec time)
{
    int64_t seconds = time.tv_sec;
    return INT64_MIN / SECOND < seconds && seconds < INT64_MAX / SECOND;
}

static long long nanoseconds(struct timespec time)
{
    return time.tv_sec * SECOND + time.tv_nsec;
}

/* Listing */

typedef enum { FOUND, ENDED, FAILED } Step;

static Step next_entry(DIR *stream, const char **name, struct stat *status)
{
    do {
        errno = 0;
        struct dirent *entry = readdir(stream);
        if (!entry)
            return errno ? FAILED : ENDED;
        *name = entry->d_name;
    } while (!strcmp(*name, ".") || !strcmp(*name, ".."));
    return fstatat(dirfd(stream), *name, status, AT_SYMLINK_NOFOLLOW) ? FAILED : FOUND;
}

static bool add_row(PyObject *rows, const char *name, const struct stat *status)
{
    int64_t numbers[] = {status->st_mode, S_ISDIR(status->st_mode) ? 0 : status->st_size,
                         nanoseconds(status->st_mtim), status->st_uid, status->st_gid};
    PyObject *key = PyBytes_FromString(name);
    PyObject *row = key ? PyBytes_FromStringAndSize((char *)numbers, sizeof numbers) : NULL;
    bool is_added = row && PyDict_SetItem(rows, key, row) == 0;
    Py_XDECREF(key);
    Py_XDECREF(row);
    return is_added;
}

static bool add_rows(DIR *stream, long long too_large, PyObject *files, PyObject *folders)
{
    for (;;) {
        const char *name = NULL;
        struct stat status;
        Step step;
        Py_BEGIN_ALLOW_THREADS
        step = next_entry(stream, &name, &status);
        Py_END_ALLOW_THREADS
        if (step != FOUND)
            return step == ENDED;
        bool is_file = S_ISREG(status.st_mode) && status.st_size < too_large;
        if (!(is_file || S_ISDIR(status.st_mode)) || !is_usual(status.st_mtim))
            return false;
        if (!add_row(is_file ? files : folders, name, &status) || PyErr_CheckSignals())
            return false;
    }
}

static PyObject *list_folder(PyObject *Py_UNUSED(module), PyObject *args)
{
    int parent;
    const char *name;
    long long too_large;
    DIR *stream = NULL;
    if (!PyArg_ParseTuple(args, "iyL", &parent, &name, &too_large))
        return NULL;
    Py_BEGIN_ALLOW_THREADS
    int folder = openat(parent, name, O_RDONLY | O_DIRECTORY | OWN_NAME);
    if (folder >= 0 && !(stream = fdopendir(folder)))
        close(folder);
    Py_END_ALLOW_THREADS
    if (!stream)
        Py_RETURN_NONE;
    PyObject *files = PyDict_New(), *folders = PyDict_New(), *result = NULL;
    if (files && folders && add_rows(stream, too_large, files, folders))
        result = PyTuple_Pack(2, files, folders);
    Py_XDECREF(files);
    Py_XDECREF(folders);
    Py_BEGIN_ALLOW_THREADS
    closedir(stream);
    Py_END_ALLOW_THREADS
    return result || PyErr_Occurred() ? result : Py_NewRef(Py_None);
}

/* Reading */

static bool read_untouched(int file, char *data, Py_ssize_t size, struct stat *before)
{
    struct stat after;
    return !fstat(file, before) && S_ISREG(before->st_mode) && before->st_size == size &&
           is_usual(before->st_mtim) && is_usual(before->st_ctim) &&
           pread(file, data, size, 0) == size && !fstat(file, &after) && after.st_size == size &&
           !memcmp(&before->st_mtim, &after.st_mtim, sizeof after.st_mtim) &&
           !memcmp(&before->st_ctim, &after.st_ctim, sizeof after.st_ctim);
}

static PyObject *read_file(PyObject *Py_UNUSED(module), PyObject *args)
{
    int folder, spares_atime;
    const char *name;
    Py_ssize_t size;
    struct stat status;
    bool is_read;
    if (!PyArg_ParseTuple(args, "iynp", &folder, &name, &size, &spares_atime))
        return NULL;
    PyObject *bytes = PyBytes_FromStringAndSize(NULL, size);
    if (!bytes)
        return NULL;
    char *data = PyBytes_AsString(bytes);
    int flags = O_RDONLY | O_NONBLOCK | O_NOCTTY | OWN_NAME | (spares_atime ? O_NOATIME : 0);
    Py_BEGIN_ALLOW_THREADS
    int file = openat(folder, name, flags);
    is_read = file >= 0 && read_untouched(file, data, size, &status);
    if (file >= 0)
        close(file);
    Py_END_ALLOW_THREADS
    if (is_read)
        return Py_BuildValue("NLL", bytes, nanoseconds(status.st_mtim), nanoseconds(status.st_ctim));
    Py_DECREF(bytes);
    Py_RETURN_NONE;
}

/* Changing */

static bool parse_job(PyObject *fields, Job *job)
{
    Py_ssize_t length, name_length, size;
    PyObject *time;
    if (!PyTuple_Check(fields))
        return PyErr_SetString(PyExc_TypeError, "a job is a tuple"), false;
    if (!PyArg_ParseTuple(fields, "iy#y#y#KiLLO", &job->verb, &job->folder, &length, &job->name,
                          &name_length, &job->data, &size, &job->detail, &job->mode, &job->user,
                          &job->group, &time))
        return false;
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

static PyMethodDef functions[] = {{"list_folder", list_folder, METH_VARARGS, NULL},
                                  {"read_file", read_file, METH_VARARGS, NULL},
                                  {"do_jobs", do_jobs, METH_VARARGS, NULL},
                                  {"begin_flush", begin_flush, METH_VARARGS, NULL},
                                  {0}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "vsync_cli.tree._quick",
                                 .m_size = -1, .m_methods = functions};

PyMODINIT_FUNC PyInit__quick(void)
{
    return PyModule_Create(&definition);
}
