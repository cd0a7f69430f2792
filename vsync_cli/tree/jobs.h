/* Plain work on files, many at a time and from several threads. _quick.pyi describes the jobs. */
#ifndef VSYNC_JOBS_H
#define VSYNC_JOBS_H

#include "calls.h"

enum { MOST_THREADS = 16 };

typedef enum { WRITE, MAKE_FOLDER, FINISH_FOLDER, RETIME, READ } Verb;

typedef struct {
    int verb;
    const char *folder, *name; /* a path below the root, and a name in that folder */
    const char *new_name;      /* to take after a WRITE, unless it is empty */
    char *data;                /* to WRITE, or the room to READ into */
    size_t size;
    unsigned long long detail; /* the mode to create with, the stamp that RETIME expects, or
                                  more flags with which to READ */
    int mode;                  /* this and the next two are -1 if they do not matter */
    long long user, group;
    bool has_time;
    long long time, ctime; /* READ sets both */
} Job;

/* Sets done[i] for each job that went wholly as planned. */
void carry_out(int root, Job *jobs, size_t count, int threads, uint8_t *done);

#endif
