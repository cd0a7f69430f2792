/* Each job is the usual case of a method of Disk, and gives up at any error or surprise.
 * As there, a folder is reached one name at a time, and no symlink is followed. */
#define _GNU_SOURCE
#define _FILE_OFFSET_BITS 64
#include "jobs.h"

#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>
#ifdef __linux__
#include <sys/xattr.h>
#endif

#ifndef O_PATH
#define O_PATH O_RDONLY
#endif

enum { LONGEST_NAME = 1023, STACK_SIZE = 1 << 18, TURNS = 4 };

/* Folders */

typedef struct {
    int descriptor; /* -1 if there is none */
    const char *path;
    size_t length; /* of the path, which need not end there */
} Folder;

typedef struct {
    int root;
    Folder last, parent; /* the next folder is mostly one of these, or close below */
    bool is_bare;        /* the last is known to have no extended attribute, and so no ACL */
    bool has_made;       /* a file in the last, which got the owner and group in `fresh` */
    struct stat fresh;
} Walker;

static void leave(Folder *folder)
{
    if (folder->descriptor >= 0)
        close(folder->descriptor);
    folder->descriptor = -1;
}

static bool leads_to(const Folder *folder, const char *path)
{
    return folder->descriptor >= 0 && !strncmp(folder->path, path, folder->length) &&
           (path[folder->length] == '/' || !path[folder->length]);
}

/* Returns a folder's descriptor, which the walker owns, or -1. */
static int enter(Walker *walker, const char *path)
{
    Folder *last = &walker->last;
    if (!leads_to(last, path)) {
        leave(last);
        *last = walker->parent, walker->parent.descriptor = -1;
        walker->is_bare = walker->has_made = false;
        if (!leads_to(last, path))
            leave(last);
    }
    int at = last->descriptor < 0 ? walker->root : last->descriptor;
    for (size_t done = last->descriptor < 0 ? 0 : last->length; path[done] && at >= 0;) {
        char name[LONGEST_NAME + 1];
        size_t length = strcspn(path + (done += done > 0), "/");
        if (length > LONGEST_NAME)
            return -1;
        memcpy(name, path + done, length);
        name[length] = 0, done += length;
        at = openat(at, name, O_PATH | O_DIRECTORY | OWN_NAME);
        leave(&walker->parent);
        walker->parent = *last, *last = (Folder){at, path, done};
        walker->is_bare = walker->has_made = false;
    }
    return at;
}

/* Attributes */

static bool set_time(int file, const Job *job)
{
    long long rest = job->time % SECOND, seconds = job->time / SECOND - (rest < 0);
    struct timespec times[] = {{.tv_nsec = UTIME_NOW},
                               {.tv_sec = seconds, .tv_nsec = rest < 0 ? rest + SECOND : rest}};
    return !job->has_time || (times[1].tv_sec == seconds && !futimens(file, times));
}

static bool has_owner(const struct stat *status, const Job *job)
{
    return (job->user < 0 || job->user == status->st_uid) &&
           (job->group < 0 || job->group == status->st_gid);
}

static bool has_mode(const struct stat *status, const Job *job)
{
    return job->mode < 0 || job->mode == (int)(status->st_mode & 07777);
}

static bool is_bare(int entry)
{
#ifdef __linux__
    return flistxattr(entry, NULL, 0) == 0;
#else
    return (void)entry, false;
#endif
}

/* As `stamp_of` in digests.py. */
static uint64_t stamp_of(const struct stat *status)
{
    uint64_t mtime = (uint64_t)status->st_mtim.tv_sec * SECOND + status->st_mtim.tv_nsec;
    uint64_t ctime = (uint64_t)status->st_ctim.tv_sec * SECOND + status->st_ctim.tv_nsec;
    return ((uint64_t)status->st_size * 0x9E3779B97F4A7C15 + mtime) * 0x9E3779B97F4A7C15 + ctime;
}

/* Jobs */

static bool read_file(int folder, Job *job)
{
    struct stat before, after;
    ssize_t size = job->size;
    int flags = O_RDONLY | O_NONBLOCK | O_NOCTTY | OWN_NAME | (int)job->detail;
    int file = openat(folder, job->name, flags);
    if (file < 0)
        return false;
    bool is_done = !fstat(file, &before) && S_ISREG(before.st_mode) && before.st_size == size &&
                   is_usual(before.st_mtim) && is_usual(before.st_ctim) &&
                   pread(file, job->data, size, 0) == size && !fstat(file, &after) &&
                   after.st_size == size &&
                   !memcmp(&before.st_mtim, &after.st_mtim, sizeof after.st_mtim) &&
                   !memcmp(&before.st_ctim, &after.st_ctim, sizeof after.st_ctim);
    close(file);
    if (is_done)
        job->time = nanoseconds(before.st_mtim), job->ctime = nanoseconds(before.st_ctim);
    return is_done;
}

/* A file is private until it has its owner. If it is sure to be made with that, it is made with its
 * mode too, which spares two changes. */
static bool write_file(Walker *walker, int folder, const Job *job)
{
    struct stat *fresh = &walker->fresh;
    bool is_early = job->mode >= 0 && walker->has_made && has_owner(fresh, job);
    int mode = is_early ? job->mode & 0777 : (int)job->detail;
    int file = openat(folder, job->name, O_WRONLY | O_CREAT | O_EXCL | OWN_NAME, mode);
    if (file < 0)
        return false;
    walker->has_made = !fstat(file, fresh);
    bool is_done = walker->has_made &&
                   (has_owner(fresh, job) || (!is_early && !fchown(file, job->user, job->group))) &&
                   (!job->size || pwrite(file, job->data, job->size, 0) == (ssize_t)job->size) &&
                   (has_mode(fresh, job) || !fchmod(file, job->mode)) && set_time(file, job);
    return !close(file) && is_done &&
           (!*job->new_name || !renameat(folder, job->name, folder, job->new_name));
}

static bool finish_folder(int parent, const Job *job)
{
    struct stat status;
    int folder = openat(parent, job->name, O_RDONLY | O_DIRECTORY | OWN_NAME);
    if (folder < 0)
        return false;
    bool is_done = !fstat(folder, &status), is_owned = is_done && has_owner(&status, job);
    is_done = is_done && (is_owned || !fchown(folder, job->user, job->group)) &&
              (job->mode < 0 || (is_owned && has_mode(&status, job)) || !fchmod(folder, job->mode));
    is_done = is_done && set_time(folder, job);
    close(folder);
    return is_done;
}

static bool retime(Walker *walker, int folder, const Job *job)
{
    struct stat status;
    if (!walker->is_bare) {
        int readable = openat(folder, ".", O_RDONLY | OWN_NAME);
        if (readable < 0)
            return false;
        walker->is_bare = is_bare(readable);
        close(readable);
    }
    int flags = O_RDONLY | O_NONBLOCK | O_NOCTTY | OWN_NAME;
    int file = walker->is_bare ? openat(folder, job->name, flags) : -1;
    if (file < 0)
        return false;
    bool is_done = !fstat(file, &status) && S_ISREG(status.st_mode) &&
                   stamp_of(&status) == job->detail && has_owner(&status, job) &&
                   has_mode(&status, job) && is_bare(file) && set_time(file, job);
    close(file);
    return is_done;
}

static bool do_job(Walker *walker, Job *job)
{
    int folder = job->folder ? enter(walker, job->folder) : -1;
    if (folder < 0)
        return false;
    switch (job->verb) {
    case WRITE:
        return write_file(walker, folder, job);
    case MAKE_FOLDER:
        return !mkdirat(folder, job->name, job->detail);
    case FINISH_FOLDER:
        return finish_folder(folder, job);
    case RETIME:
        return retime(walker, folder, job);
    case READ:
        return read_file(folder, job);
    }
    return false;
}

/* Threads */

typedef struct {
    int root;
    Job *jobs;
    uint8_t *done;
    size_t count, step;
    atomic_size_t next;
} Batch;

/* Takes a run of neighbours at a time, since a folder allows only one change of its names at once. */
static void *work(void *shared)
{
    Batch *batch = shared;
    Walker walker = {batch->root, .last.descriptor = -1, .parent.descriptor = -1};
    for (size_t first; (first = atomic_fetch_add(&batch->next, batch->step)) < batch->count;)
        for (size_t at = first; at < first + batch->step && at < batch->count; at++)
            batch->done[at] = do_job(&walker, &batch->jobs[at]);
    leave(&walker.last);
    leave(&walker.parent);
    return NULL;
}

void carry_out(int root, Job *jobs, size_t count, int threads, uint8_t *done)
{
    Batch batch = {root, jobs, done, count, count / (TURNS * threads) + 1, 0};
    pthread_t helpers[MOST_THREADS];
    pthread_attr_t traits;
    int started = 0;
    if (threads > 1 && !pthread_attr_init(&traits)) {
        pthread_attr_setstacksize(&traits, STACK_SIZE);
        while (started < threads - 1 && !pthread_create(&helpers[started], &traits, work, &batch))
            started++;
        pthread_attr_destroy(&traits);
    }
    work(&batch);
    while (started)
        pthread_join(helpers[--started], NULL);
}
