/* Included ahead of the C of vsync_cli/tree, so that the sweeps can strike each call that it makes. */
#define _FILE_OFFSET_BITS 64
#include "../../vsync_cli/stable_abi.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

/* Takes the name that `os` has for a call. Returns an error's number, minus a signal's, or 0. */
__attribute__((weak)) int (*volatile judge)(const char *name);

static inline int fails(const char *name)
{
    int (*ask)(const char *) = judge, before = errno, verdict = ask ? ask(name) : 0;
    if (verdict < 0) {
        judge = NULL; /* or Python would handle the signal within the next question */
        kill(getpid(), -verdict);
    }
    errno = verdict > 0 ? verdict : before;
    return verdict > 0;
}

#define openat(...) (fails("open") ? -1 : openat(__VA_ARGS__))
#define fdopendir(...) (fails("listdir") ? NULL : fdopendir(__VA_ARGS__))
#define readdir(...) (fails("listdir") ? NULL : readdir(__VA_ARGS__))
#define fstatat(...) (fails("stat") ? -1 : fstatat(__VA_ARGS__))
#define fstat(...) (fails("fstat") ? -1 : fstat(__VA_ARGS__))
#define pread(...) (fails("pread") ? -1 : pread(__VA_ARGS__))
#define pwrite(...) (fails("pwrite") ? -1 : pwrite(__VA_ARGS__))
#define fchown(...) (fails("chown") ? -1 : fchown(__VA_ARGS__))
#define fchmod(...) (fails("chmod") ? -1 : fchmod(__VA_ARGS__))
#define futimens(...) (fails("utime") ? -1 : futimens(__VA_ARGS__))
#define flistxattr(...) (fails("listxattr") ? -1 : flistxattr(__VA_ARGS__))
#define renameat(...) (fails("rename") ? -1 : renameat(__VA_ARGS__))
#define mkdirat(...) (fails("mkdir") ? -1 : mkdirat(__VA_ARGS__))
#define sync_file_range(...) (fails("sync_file_range") ? -1 : sync_file_range(__VA_ARGS__))
#define close(...) ({ int closed = close(__VA_ARGS__); fails("close") ? -1 : closed; })
