/* Plain changes to a disk, many at a time and from several threads. batches.py describes them. */
#ifndef VSYNC_JOBS_H
#define VSYNC_JOBS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __APPLE__
#define st_mtim st_mtimespec
#define st_ctim st_ctimespec
#endif
#define SECOND 1000000000LL
#define OWN_NAME (O_NOFOLLOW | O_CLOEXEC)

enum { MOST_THREADS = 16 };

typedef enum { WRITE, RENAME, MAKE_FOLDER, FINISH_FOLDER, RETIME } Verb;

typedef struct {
    int verb;
    const char *folder, *name; /* a path below the root, and a name in that folder */
    const char *data;          /* to WRITE, or the new name of a RENAME */
    size_t size;
    unsigned long long detail; /* the mode to create with, or the stamp that RETIME expects */
    int mode;                  /* this and the next two are -1 if they do not matter */
    long long user, group;
    bool has_time;
    long long time;
} Job;

/* Sets done[i] for each job that went wholly as planned. */
void carry_out(int root, const Job *jobs, size_t count, int threads, uint8_t *done);

#endif
