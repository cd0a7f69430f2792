/* What the quick calls share. */
#ifndef VSYNC_CALLS_H
#define VSYNC_CALLS_H

#include <fcntl.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/stat.h>

#ifdef __APPLE__
#define st_mtim st_mtimespec
#define st_ctim st_ctimespec
#endif
#define SECOND 1000000000LL
#define OWN_NAME (O_NOFOLLOW | O_CLOEXEC)

/* Whether a time's nanoseconds fit in 64 bits. */
static inline bool is_usual(struct timespec time)
{
    int64_t seconds = time.tv_sec;
    return INT64_MIN / SECOND < seconds && seconds < INT64_MAX / SECOND;
}

static inline long long nanoseconds(struct timespec time)
{
    return time.tv_sec * SECOND + time.tv_nsec;
}

#endif
